// Bloom adds for a run of items that are all certain to fit.
#pragma once

#include "filters/bloom_bits.h"
#include "prf/words.h"

namespace kf {

// The most items that one call of InsertMany takes.
size_t MaxInsertItems(size_t hashes);

// Sets bits in item order, so a repeat within the run finds itself present. out[i] says whether
// item i set any. Returns how many bits were set in all.
uint64_t InsertMany(BloomBits bits, size_t hashes, const Expander& expander, const Block* seeds,
                    size_t count, uint8_t* out);

}  // namespace kf
