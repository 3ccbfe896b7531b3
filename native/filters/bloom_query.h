// Bloom queries for a tile of items. Both ways probe in rounds and drop the items that fail, so
// most of an absent item's blocks are never computed and most of its lines never fetched.
#pragma once

#include "filters/bloom_bits.h"
#include "prf/words.h"

namespace kf {

// For a table in cache: two positions a round. `count` is at most kTileItems.
void QueryNear(BloomBits bits, size_t hashes, const Expander& expander, const Block* seeds,
               size_t count, uint8_t* out);

// For a table in main memory: one position a round, so that no line is fetched in vain. The lines
// of the first round should have been requested already.
void QueryFar(BloomBits bits, size_t hashes, const Expander& expander, const Block* seeds,
              size_t count, uint8_t* out);

}  // namespace kf
