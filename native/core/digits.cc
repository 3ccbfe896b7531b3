#include "core/digits.h"

#include <cmath>

#include "platform/bits.h"

namespace kf {
namespace {

constexpr uint64_t kEightDigits = 100000000;
constexpr uint64_t kZeros = 0x3030303030303030;

// The digits of each number below 10^4, first digit lowest. Working them out takes twice as long.
struct Quads {
  uint32_t of[10000];

  constexpr Quads() : of() {
    for (uint32_t i = 0; i < 10000; ++i) {
      of[i] = i / 1000 | (i / 100 % 10) << 8 | (i / 10 % 10) << 16 | (i % 10) << 24;
    }
  }
};
const Quads kQuads;

// The eight digits of a value below 10^8.
KF_INLINE uint64_t Spread(uint64_t value) {
  const auto narrow = static_cast<uint32_t>(value);
  return kQuads.of[narrow / 10000] | uint64_t{kQuads.of[narrow % 10000]} << 32;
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
