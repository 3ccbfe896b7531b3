#pragma once

#include "core/filter.h"

namespace kf {

// Holds the gate for a scope, if other threads can reach the filter. No JavaScript runs inside
// one, so a worker that is terminated cannot leave the gate held.
class Filter::Access : public Gate::Hold {
 public:
  Access(Filter& filter, Mode mode)
      : Hold(filter.IsConcurrent() ? filter.gate_.get() : nullptr, mode) {}

  Access(Filter& filter, Verb verb) : Access(filter, verb == Verb::kHas ? kRead : kWrite) {}
};

}  // namespace kf
