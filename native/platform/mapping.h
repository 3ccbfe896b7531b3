// A whole file in memory, read-only, whose pages all processes share.
#pragma once

#include <cstddef>
#include <cstdint>

namespace kf {

// Nobody may change or shorten the file while this lives. It outlives the descriptor.
class Mapping {
 public:
  // Throws std::bad_alloc, or std::invalid_argument for a file that is empty or cannot be mapped.
  explicit Mapping(int fd);
  ~Mapping();
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  uint8_t* data() const { return data_; }
  size_t size() const { return size_; }

 private:
  uint8_t* data_ = nullptr;
  size_t size_ = 0;
};

}  // namespace kf
