#include "filters/snapshot.h"

#include <algorithm>
#include <cstring>
#include <new>

namespace kf {

Snapshot::Snapshot(Image& image)
    : image_(image), chunks_((image.size() + kChunkBytes - 1) / kChunkBytes) {
  image_.Watch(this);
}

Snapshot::~Snapshot() { image_.Unwatch(this); }

size_t Snapshot::SizeOf(size_t chunk) const {
  return std::min(kChunkBytes, image_.size() - chunk * kChunkBytes);
}

void Snapshot::Rebuild(size_t chunk, uint8_t* out) const {
  const Chunk& kept = chunks_[chunk];
  const uint8_t* source =
      kept.copy.empty() ? image_.data() + chunk * kChunkBytes : kept.copy.data();
  std::memcpy(out, source, SizeOf(chunk));
  for (auto entry = kept.log.rbegin(); entry != kept.log.rend(); ++entry) {
    out[*entry >> 8] = static_cast<uint8_t>(*entry);
  }
}

void Snapshot::PreserveInChunk(size_t index, size_t begin, size_t end) {
  Chunk& chunk = chunks_[index];
  if (!chunk.copy.empty()) return;
  if ((chunk.log.size() + end - begin) * sizeof(uint32_t) > SizeOf(index)) {
    std::vector<uint8_t> copy(SizeOf(index));
    Rebuild(index, copy.data());
    chunk = {{}, std::move(copy)};
    return;
  }
  for (size_t at = begin; at < end; ++at) {
    chunk.log.push_back(static_cast<uint32_t>(at % kChunkBytes) << 8 | image_.data()[at]);
  }
}

void Snapshot::Preserve(size_t begin, size_t end) noexcept {
  try {
    for (size_t at = std::max(begin, next_ * kChunkBytes); at < end && !failed_;) {
      const size_t index = at / kChunkBytes;
      const size_t stop = std::min(end, (index + 1) * kChunkBytes);
      PreserveInChunk(index, at, stop);
      at = stop;
    }
  } catch (...) {  // on macOS, the system's std::bad_alloc is not the one linked in here
    failed_ = true;
    chunks_.clear();
  }
}

size_t Snapshot::Read(uint8_t* out, size_t room) {
  if (failed_) throw std::bad_alloc();
  size_t written = 0;
  for (; next_ < chunks_.size() && SizeOf(next_) <= room - written; ++next_) {
    Rebuild(next_, out + written);
    written += SizeOf(next_);
    chunks_[next_] = {};
  }
  return written;
}

}  // namespace kf
