// What lib/items/normalize.ts does, for text that is all ASCII and so needs no Unicode tables.
#pragma once

#include <cstddef>
#include <cstdint>

#include "platform/bits.h"

namespace kf {

// Bit i stands for NORMALIZATIONS[i]. NFC leaves ASCII as it is.
constexpr uint32_t kTrim = 1;
constexpr uint32_t kLowercase = 4;
constexpr uint32_t kHex = 8;
constexpr uint32_t kDomain = 16;

// These work in whole steps of this many bytes, which compilers turn into single instructions. So a
// buffer needs as many after its text that may be read and written.
constexpr size_t kAsciiStep = 16;

struct AsciiSpan {
  size_t begin;
  size_t end;
};

KF_INLINE void LowercaseAscii(uint8_t* text, size_t size, uint32_t steps) {
  if ((steps & (kLowercase | kDomain)) == 0) return;
  for (size_t at = 0; at < size; at += kAsciiStep) {
    uint8_t step[kAsciiStep];
    std::memcpy(step, text + at, kAsciiStep);
    KF_KEEP_LOOP
    for (size_t i = 0; i < kAsciiStep; ++i) {
      step[i] = static_cast<uint8_t>(step[i] - 'A') < 26 ? step[i] | 0x20 : step[i];
    }
    std::memcpy(text + at, step, kAsciiStep);
  }
}

// The part that is left of text[begin, end), already lower-cased, by trimming and the domain rule.
AsciiSpan ClipAscii(const uint8_t* text, size_t begin, size_t end, uint32_t steps);

// False if ClipAscii is sure to leave all of it.
KF_INLINE bool MayClip(const uint8_t* text, size_t begin, size_t end) {
  return begin < end && (text[begin] <= ' ' || text[end - 1] <= ' ' || text[end - 1] == '.');
}

// Writes size / 2 bytes and up to kAsciiStep more to `out`, and says if the text was all hex pairs.
bool DecodeHex(const uint8_t* text, size_t size, uint8_t* out);

// Normalises items in place, and rewrites where each ends. The ends must rise, within `size`.
void NormalizeAsciiItems(uint8_t* text, size_t size, uint32_t* ends, size_t count, uint32_t steps);

}  // namespace kf
