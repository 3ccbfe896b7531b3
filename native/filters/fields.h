// Fields of up to 64 bits at any bit position. The table must have Image::kPadding bytes after it.
#pragma once

#include <cstdint>

#include "platform/bits.h"

namespace kf {

// Fields this long or shorter lie within so many bytes from their first.
constexpr unsigned FieldBitsWithin(unsigned bytes) { return 8 * bytes - 7; }

constexpr uint64_t LowBits(uint64_t count) { return ~uint64_t{0} >> (64 - count); }

// The bits that start at `position`, from a read of 4, 8 or 9 bytes: 9 give all 64.
template <unsigned kBytes = 9>
KF_INLINE uint64_t BitsAt(const uint8_t* table, uint64_t position) {
  const uint8_t* at = table + (position >> 3);
  const unsigned shift = position & 7;
  if constexpr (kBytes == 4) {
    uint32_t word = 0;
    std::memcpy(&word, at, sizeof word);
    return word >> shift;
  }
  if constexpr (kBytes == 8) return Load64(at) >> shift;
  // The double shift avoids shifting by 64.
  return (Load64(at) >> shift) | (uint64_t{at[8]} << 1 << (63 - shift));
}

// XORs `change` into the bits that start at `position`, which lie within 8 or 9 bytes.
template <unsigned kBytes = 9>
KF_INLINE void FlipBits(uint8_t* table, uint64_t position, uint64_t change) {
  uint8_t* at = table + (position >> 3);
  const unsigned shift = position & 7;
  Store64(at, Load64(at) ^ (change << shift));
  if constexpr (kBytes == 9) at[8] ^= static_cast<uint8_t>(change >> 1 >> (63 - shift));
}

}  // namespace kf
