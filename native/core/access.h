#pragma once

#include "core/filter.h"

namespace kf {

// Holds the gate for a scope, if other threads can reach the filter. No JavaScript runs inside
// one, so a worker that is terminated cannot leave the gate held.
class Filter::Access {
 public:
  enum Mode { kRead, kWrite };

  Access(Filter& filter, Mode mode) : gate_(filter.IsConcurrent() ? filter.gate_.get() : nullptr) {
    if (gate_ == nullptr) return;
    if (mode == kWrite) {
      gate_->EnterToWrite();
    } else {
      lane_ = &gate_->OwnLane();
      gate_->EnterToRead(*lane_);
    }
  }

  Access(Filter& filter, Verb verb) : Access(filter, verb == Verb::kHas ? kRead : kWrite) {}

  ~Access() {
    if (lane_ != nullptr) {
      Gate::LeaveReading(*lane_);
    } else if (gate_ != nullptr) {
      gate_->LeaveWriting();
    }
  }

  Access(const Access&) = delete;
  Access& operator=(const Access&) = delete;

  // Null when no other thread can be inside.
  Gate::Lane* lane() const { return lane_; }

 private:
  Gate* gate_;
  Gate::Lane* lane_ = nullptr;
};

}  // namespace kf
