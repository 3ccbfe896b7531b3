#pragma once

#include <cstdint>

namespace kf {

// The answer to one call. lib/engine/engine.ts has the same numbers.
enum class Status : uint8_t {
  kNo = 0,
  kYes = 1,
  kFull = 2,
  kOverBudget = 3,
  kTooLong = 4,
  kBadOffsets = 5,
  kMismatch = 6,
  kRetired = 7,
  kNotAscii = 8,  // of single calls only
  kTooManyCopies = 9,
  kRenewal = 10,  // of staged adds only
};

constexpr Status Answer(bool yes) { return static_cast<Status>(yes); }

}  // namespace kf
