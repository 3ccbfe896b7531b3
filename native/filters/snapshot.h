// An image as it was at one moment, read front to back while adds go on.
//
// Copying a page on its first write would copy the whole table within a few thousand adds, since
// they land at random. So each chunk logs the old value of the bytes that change, and is copied
// only once its log would be as large as the copy.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "filters/image.h"

namespace kf {

class Snapshot {
 public:
  static constexpr size_t kChunkBytes = size_t{256} * 1024;

  explicit Snapshot(Image& image);
  ~Snapshot();
  Snapshot(const Snapshot&) = delete;
  Snapshot& operator=(const Snapshot&) = delete;

  // Bytes [begin, end) are about to change. Running out of memory fails Read, never the add.
  void Preserve(size_t begin, size_t end) noexcept;

  // Copies the next whole chunks that fit in `room` bytes and returns their size.
  // Throws std::bad_alloc if a change could not be preserved.
  size_t Read(uint8_t* out, size_t room);

 private:
  struct Chunk {
    std::vector<uint32_t> log;  // offset in the chunk << 8 | old byte, oldest first
    std::vector<uint8_t> copy;  // replaces the log when not empty
  };

  size_t SizeOf(size_t chunk) const;
  void Rebuild(size_t chunk, uint8_t* out) const;
  void PreserveInChunk(size_t index, size_t begin, size_t end);

  Image& image_;
  std::vector<Chunk> chunks_;
  size_t next_ = 0;
  bool failed_ = false;
};

}  // namespace kf
