#include "filters/image.h"

#include <algorithm>
#include <cstdlib>
#include <new>
#include <stdexcept>
#include <utility>

#include "filters/snapshot.h"
#include "platform/pages.h"

namespace kf {
namespace {

// Larger tables bypass malloc, which would keep their memory after they are freed.
constexpr size_t kMappedFrom = size_t{128} * 1024;

}  // namespace

Image::Image(uint64_t size) : size_(static_cast<size_t>(size)) {
  if (size > SIZE_MAX - kPadding) throw std::bad_alloc();
  if (size_ < kMappedFrom) {
    data_ = static_cast<uint8_t*>(std::calloc(size_ + kPadding, 1));
    if (data_ == nullptr) throw std::bad_alloc();
    return;
  }
  // The first few thousand adds touch every page of a small table, each with two faults.
  data_ = MapPages(size_ + kPadding, IsLarge() ? Backing::kOnTouch : Backing::kAtOnce);
  if (IsLarge()) PreferHugePages(data_, size_ + kPadding);
}

Image::~Image() { Free(); }

void Image::Borrow(std::shared_ptr<const Mapping> mapping, size_t offset) {
  if (offset > mapping->size() || size_ + kPadding > mapping->size() - offset) {
    throw std::out_of_range("The table lies outside the mapping");
  }
  Free();
  data_ = mapping->data() + offset;
  mapping_ = std::move(mapping);
}

void Image::Free() {
  if (IsBorrowed()) return;
  if (size_ < kMappedFrom) {
    std::free(data_);
  } else {
    UnmapPages(data_, size_ + kPadding);
  }
}

void Image::Watch(Snapshot* snapshot) { snapshots_.push_back(snapshot); }

void Image::Unwatch(Snapshot* snapshot) {
  snapshots_.erase(std::remove(snapshots_.begin(), snapshots_.end(), snapshot), snapshots_.end());
}

void Image::Preserve(size_t offset, size_t count) {
  const size_t end = std::min(offset + count, size_);
  for (Snapshot* snapshot : snapshots_) snapshot->Preserve(offset, end);
}

}  // namespace kf
