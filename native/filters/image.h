// A table's bytes, exactly as reveal() returns them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "platform/mapping.h"

namespace kf {

class Snapshot;

class Image {
 public:
  // Bytes after the end, so that any position can be read as a whole word. Unless the image is
  // borrowed, they are zero.
  static constexpr size_t kPadding = 16;

  // Zeroed. Throws std::bad_alloc.
  explicit Image(uint64_t size);
  ~Image();
  Image(const Image&) = delete;
  Image& operator=(const Image&) = delete;

  uint8_t* data() { return data_; }
  const uint8_t* data() const { return data_; }
  size_t size() const { return size_; }

  // From now on it is the mapping's bytes from `offset`, which must not be written. Throws
  // std::out_of_range unless those and the padding lie within the mapping.
  void Borrow(std::shared_ptr<const Mapping> mapping, size_t offset);
  bool IsBorrowed() const { return mapping_ != nullptr; }

  // Whether probes are likely to miss every cache and the TLB. A smaller table is probed faster
  // without prefetching, since the CPU overlaps short waits by itself.
  bool IsLarge() const { return size_ >= size_t{4} * 1024 * 1024; }

  // Whoever changes bytes while a snapshot watches must announce them first.
  bool watched() const { return !snapshots_.empty(); }
  void WillChange(size_t offset, size_t count) {
    if (watched()) Preserve(offset, count);
  }

  void Watch(Snapshot* snapshot);
  void Unwatch(Snapshot* snapshot);

 private:
  void Preserve(size_t offset, size_t count);
  void Free();

  size_t size_;
  uint8_t* data_ = nullptr;
  std::shared_ptr<const Mapping> mapping_;
  std::vector<Snapshot*> snapshots_;
};

// Zeroed working memory, had in the same way: with huge pages, and given back at once.
template <class T>
class Scratch {
 public:
  explicit Scratch(size_t count) : image_(uint64_t{count} * sizeof(T)) {}

  T* data() { return reinterpret_cast<T*>(image_.data()); }
  size_t size() const { return image_.size() / sizeof(T); }

 private:
  Image image_;
};

}  // namespace kf
