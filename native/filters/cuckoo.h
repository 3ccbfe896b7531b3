#pragma once

#include "filters/table.h"

namespace kf {

struct CuckooShape {
  uint64_t buckets;
  uint64_t slots;
  uint64_t tag_bits;
  uint64_t max_kicks;
  uint64_t max_count = kNoLimit;
};

// Throws std::invalid_argument for a shape out of range, std::bad_alloc for one too large.
std::unique_ptr<Table> MakeCuckooTable(const CuckooShape& shape);

}  // namespace kf
