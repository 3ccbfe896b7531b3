// JavaScript strings (UTF-16 code units) as item bytes (WTF-8).
#pragma once

#include <cstddef>
#include <cstdint>

namespace kf {

// Room that EncodeText needs after its input and after its longest output.
constexpr size_t kTextSlack = 16;
constexpr size_t kMaxBytesPerUnit = 3;

// Copies the low byte of each unit, which is the encoding if they are all ASCII. Says if they are.
// `units` has kTextSlack more that may be read, and `out` as many more that may be written.
bool NarrowIfAscii(const char16_t* units, size_t count, uint8_t* out);

// UTF-8, except that a lone surrogate keeps its own three bytes: replacing it with U+FFFD would
// hand out collisions without the key. `out` has count * kMaxBytesPerUnit + kTextSlack bytes.
size_t EncodeText(const char16_t* units, size_t count, uint8_t* out);

}  // namespace kf
