#pragma once

#include "filters/table.h"

namespace kf {

struct BloomShape {
  uint64_t bits;
  uint64_t hashes;
  uint64_t max_set_bits = kNoLimit;
  uint64_t max_count = kNoLimit;
};

// Throws std::invalid_argument for a shape out of range, std::bad_alloc for one too large.
std::unique_ptr<Table> MakeBloomTable(const BloomShape& shape);

}  // namespace kf
