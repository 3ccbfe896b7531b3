// A journal writes a change before it is made. So an add or delete comes in two halves: staging
// counts the call and gives the seed, and Filter::Commit changes the table.
#pragma once

#include <cstring>

#include "prf/kernel.h"

namespace kf {

// Takes a Status for each item: kNo if it would change nothing, else kYes or kRenewal. The seeds of
// those two go side by side. Both buffers need room for every item.
class Staging {
 public:
  Staging(uint8_t* marks, uint8_t* seeds) : marks_(marks), seeds_(seeds) {}

  void Append(const uint8_t* marks, const Block* seeds, size_t count) {
    for (size_t i = 0; i < count; ++i) {
      if (marks[i] == 0) continue;
      std::memcpy(seeds_, seeds + i, kBlockBytes);
      seeds_ += kBlockBytes;
    }
    std::memcpy(marks_, marks, count);
    marks_ += count;
  }

 private:
  uint8_t* marks_;
  uint8_t* seeds_;
};

}  // namespace kf
