#pragma once

#include "filters/cuckoo.h"

namespace kf {

// A cuckoo table that holds a multiset, and has no stash. It throws as MakeCuckooTable does.
std::unique_ptr<Table> MakeDeletableTable(const CuckooShape& shape);

}  // namespace kf
