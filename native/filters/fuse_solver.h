// Finds values for one shard's slots such that every item's XOR to its fingerprint.
#pragma once

#include "filters/fuse_layout.h"
#include "filters/image.h"
#include "prf/words.h"

namespace kf {

// lib/kinds/static.ts has the same number.
constexpr unsigned kMaxAttempts = 16;

// `seeds` are the shard's, distinct and in any order. `slots` has layout.shard_bytes().
// Returns the attempt that solved it, or 0 if none did.
unsigned SolveShard(const FuseLayout& layout, const Expander& expander, uint64_t shard,
                    const Block* seeds, size_t count, Image& slots);

}  // namespace kf
