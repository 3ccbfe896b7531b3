#pragma once

#include "filters/fuse_layout.h"
#include "filters/table.h"

namespace kf {

// It takes no adds: solved shards, and last of all the exceptions, are written with Restore.
// Throws std::invalid_argument for a shape out of range, std::bad_alloc for one too large.
std::unique_ptr<Table> MakeFuseTable(const FuseShape& shape, uint64_t exceptions = 0);

}  // namespace kf
