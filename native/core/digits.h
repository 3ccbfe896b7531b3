// Integers as item bytes: their decimal text.
#pragma once

#include <cstddef>
#include <cstdint>

namespace kf {

// The most that writing one integer may touch.
constexpr size_t kMaxDigitBytes = 32;

// Writes the text of each value, and where it ends in `out`, which has kMaxDigitBytes for each.
// Returns how many it wrote: it stops at a double that is no safe integer.
size_t WriteIntegers(const double* values, size_t count, uint32_t* ends, uint8_t* out);
size_t WriteIntegers(const int64_t* values, size_t count, uint32_t* ends, uint8_t* out);
size_t WriteIntegers(const uint64_t* values, size_t count, uint32_t* ends, uint8_t* out);

}  // namespace kf
