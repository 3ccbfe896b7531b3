// An exact set of seeds, as a static table holds it after its slots: sorted by w[0], then by w[1].
#pragma once

#include <algorithm>

#include "platform/bits.h"
#include "prf/kernel.h"

namespace kf {

// It stays within the set whatever that holds.
inline bool HoldsSeed(const uint8_t* set, size_t count, const Block& seed) {
  if (count == 0) return false;
  const auto word = [set](size_t i, size_t which) {
    return Load64(set + kBlockBytes * i + 8 * which);
  };
  const auto is_below = [&](size_t i) {
    return word(i, 0) != seed.word[0] ? word(i, 0) < seed.word[0] : word(i, 1) < seed.word[1];
  };
  // Seeds are uniform, so each guess by value leaves the square root of the last one's error.
  size_t at = 0;
  uint64_t value = 0;
  for (int guess = 0; guess < 3; ++guess, value = word(at, 0)) {
    if (value <= seed.word[0]) {
      at = std::min<size_t>(count - 1, at + Scale(seed.word[0] - value, count));
    } else {
      at -= std::min<size_t>(at, Scale(value - seed.word[0], count));
    }
  }
  size_t low = at;
  size_t high = at;
  for (size_t step = 2; low > 0 && !is_below(low); step *= 2) low -= std::min(low, step);
  for (size_t step = 2; high < count - 1 && is_below(high); step *= 2) {
    high = std::min(count - 1, high + step);
  }
  while (low < high) {
    const size_t middle = low + (high - low) / 2;
    if (is_below(middle)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return word(low, 0) == seed.word[0] && word(low, 1) == seed.word[1];
}

}  // namespace kf
