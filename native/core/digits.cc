#include "core/digits.h"

#include <cmath>

#include "platform/bits.h"

namespace kf {
namespace {

constexpr uint64_t kEightDigits = 100000000;
constexpr uint64_t kZeros = 0x3030303030303030;

// The eight digits of a value below 10^8, first digit lowest. It is split into halves, quarters and
// digits by multiplying with reciprocals, all the pieces of one size at once.
KF_INLINE uint64_t Spread(uint64_t value) {
  const uint64_t halves = value / 10000 | (value % 10000) << 32;
  const uint64_t hundreds = (halves * 10486 >> 20) & 0x0000007f0000007f;
  const uint64_t quarters = hundreds | (halves - 100 * hundreds) << 16;
  const uint64_t tens = (quarters * 103 >> 10) & 0x000f000f000f000f;
  return tens | (quarters - 10 * tens) << 8;
}

KF_INLINE uint8_t* WriteWhole(uint64_t value, uint8_t* out) {
  Store64(out, Spread(value) | kZeros);
  return out + 8;
}

// Without leading zeros, except the only digit of 0.
KF_INLINE uint8_t* WriteLeading(uint64_t value, uint8_t* out) {
  const uint64_t digits = Spread(value);
  const unsigned zeros = LowestOne(digits | uint64_t{1} << 56) / 8;
  Store64(out, (digits | kZeros) >> (8 * zeros));
  return out + 8 - zeros;
}

KF_INLINE uint8_t* Write(uint64_t value, uint8_t* out) {
  if (value < kEightDigits) return WriteLeading(value, out);
  const uint64_t high = value / kEightDigits;
  out = high < kEightDigits
            ? WriteLeading(high, out)
            : WriteWhole(high % kEightDigits, WriteLeading(high / kEightDigits, out));
  return WriteWhole(value % kEightDigits, out);
}

KF_INLINE uint8_t* Write(int64_t value, uint8_t* out) {
  const auto bits = static_cast<uint64_t>(value);
  *out = '-';
  return value < 0 ? Write(0 - bits, out + 1) : Write(bits, out);
}

// Null for a double that is no safe integer.
KF_INLINE uint8_t* Write(double value, uint8_t* out) {
  if (!(std::fabs(value) < 0x1p53)) return nullptr;
  const auto whole = static_cast<int64_t>(value);
  return static_cast<double>(whole) == value ? Write(whole, out) : nullptr;
}

template <class Value>
size_t WriteAll(const Value* values, size_t count, uint32_t* ends, uint8_t* out) {
  uint8_t* end = out;
  for (size_t i = 0; i < count; ++i) {
    end = Write(values[i], end);
    if (end == nullptr) return i;
    ends[i] = static_cast<uint32_t>(end - out);
  }
  return count;
}

}  // namespace

size_t WriteIntegers(const double* values, size_t count, uint32_t* ends, uint8_t* out) {
  return WriteAll(values, count, ends, out);
}

size_t WriteIntegers(const int64_t* values, size_t count, uint32_t* ends, uint8_t* out) {
  return WriteAll(values, count, ends, out);
}

size_t WriteIntegers(const uint64_t* values, size_t count, uint32_t* ends, uint8_t* out) {
  return WriteAll(values, count, ends, out);
}

}  // namespace kf
