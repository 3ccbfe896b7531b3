#include "core/items.h"

#include <algorithm>
#include <stdexcept>

namespace kf {

ItemTile TileReader::Next() {
  size_t count = status_ == Status::kYes ? std::min(kTileItems, items_.count - next_) : 0;
  if (count > 0) count = items_.offsets != nullptr ? ReadOffsets(count) : SpaceEvenly(count);
  next_ += count;
  return {items_.data, items_.size, offsets_, count};
}

size_t TileReader::ReadOffsets(size_t count) {
  const uint32_t* source = items_.offsets + next_;
  for (size_t i = 0; i <= count; ++i) offsets_[i] = source[i];

  // One pass without branches: a negative size, or one past the limit, sets the top bit.
  uint64_t faults = uint64_t{items_.size} - offsets_[count];
  for (size_t i = 0; i < count; ++i) {
    const uint64_t size = uint64_t{offsets_[i + 1]} - offsets_[i];
    faults |= size | (max_item_bytes_ - size);
  }
  if (faults >> 63 == 0) return count;

  size_t good = 0;
  for (; good < count && status_ == Status::kYes; ++good) {
    if (offsets_[good + 1] < offsets_[good] || offsets_[good + 1] > items_.size) {
      status_ = Status::kBadOffsets;
    } else if (offsets_[good + 1] - offsets_[good] > max_item_bytes_) {
      status_ = Status::kTooLong;
    }
  }
  return status_ == Status::kYes ? good : good - 1;
}

size_t TileReader::SpaceEvenly(size_t count) {
  const size_t width = items_.width;
  if (width == 0 || items_.count > items_.size / width) {
    status_ = Status::kBadOffsets;
  } else if (width > max_item_bytes_) {
    status_ = Status::kTooLong;
  }
  if (status_ != Status::kYes) return 0;
  size_t offset = next_ * width;
  for (size_t i = 0; i <= count; ++i, offset += width) offsets_[i] = offset;
  return count;
}

size_t CountWellPlaced(const PackedItems& items) {
  const uint32_t* offsets = items.offsets;
  if (offsets == nullptr) return items.count;
  uint32_t backwards = 0;
  for (size_t i = 0; i < items.count; ++i) backwards |= offsets[i + 1] < offsets[i] ? 1 : 0;
  if (backwards == 0 && offsets[items.count] <= items.size) return items.count;
  size_t good = 0;
  while (good < items.count && offsets[good] <= offsets[good + 1] &&
         offsets[good + 1] <= items.size) {
    ++good;
  }
  return good;
}

CopiedItems::CopiedItems(const PackedItems& items, size_t max_item_bytes) : offsets_(1) {
  offsets_.reserve(items.count + 1);
  TileReader reader(items, max_item_bytes);
  size_t begin = 0;
  size_t end = 0;
  for (ItemTile tile = reader.Next(); tile.count > 0; tile = reader.Next()) {
    if (offsets_.size() == 1) begin = tile.offsets[0];
    end = std::max({begin, end, tile.offsets[tile.count]});
    const size_t at = offsets_.size();
    offsets_.resize(at + tile.count);
    for (size_t i = 0; i < tile.count; ++i) {
      offsets_[at + i] = static_cast<uint32_t>(tile.offsets[i + 1] - begin);
    }
  }
  if (end - begin > UINT32_MAX) throw std::out_of_range("Too many bytes for one background step");
  data_.assign(items.data + begin, items.data + end);
  status_ = reader.status();
}

PackedItems CopiedItems::view() const {
  return {data_.data(), data_.size(), offsets_.data(), 0, offsets_.size() - 1};
}

}  // namespace kf
