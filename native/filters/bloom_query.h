// Bloom queries for a tile of items. They probe in rounds and drop the items that fail, so
// most of an absent item's blocks are never computed and most of its lines never fetched.
#pragma once

#include "filters/bloom_bits.h"
#include "prf/words.h"

namespace kf {

// A table in cache is probed at two positions a round. A `large` one is probed at one, so that no
// line is fetched in vain, and the lines of its first round should have been requested already.
// `count` is at most kTileItems.
void QueryMany(BloomBits bits, size_t hashes, bool large, const Expander& expander,
               const Block* seeds, size_t count, uint8_t* out);

}  // namespace kf
