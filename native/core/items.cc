#include "core/items.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace kf {
namespace {

// A tile with a longer item has its offsets checked one by one.
constexpr size_t kQuickSize = size_t{1} << 20;

}  // namespace

ItemTile TileReader::Next() {
  const size_t count = std::min(kTileItems, items_.count - next_);
  if (count == 0 || status_ != Status::kYes) return {};
  const ItemTile tile = items_.offsets != nullptr ? ReadOffsets(count) : SpaceEvenly(count);
  next_ += tile.count;
  return tile;
}

ItemTile TileReader::ReadOffsets(size_t count) {
  std::memcpy(offsets_, items_.offsets + next_, (count + 1) * sizeof(uint32_t));
  // The next tile's offsets: too thin a stream for the CPU's own prefetcher to follow.
  const size_t ahead = std::min(next_ + 2 * kTileItems, items_.count);
  for (size_t i = next_ + kTileItems; i < ahead; i += 16) Prefetch(items_.offsets + i);
  const uint32_t first = offsets_[0];
  const uint32_t width = offsets_[1] - first;

  // One pass without branches, modulo 2^32. A size past the limit sets the top bit. The sizes that
  // pass add up to less than 2^32, so a step backwards leaves the last offset below the first.
  static_assert(kTileItems * uint64_t{kQuickSize} <= UINT32_MAX);
  const auto limit = static_cast<uint32_t>(std::min(max_item_bytes_, kQuickSize));
  uint32_t faults = 0;
  uint32_t differences = 0;
  for (size_t i = 0; i < count; ++i) {
    const uint32_t size = offsets_[i + 1] - offsets_[i];
    faults |= size | (limit - size);
    differences |= size ^ width;
  }
  if (faults >> 31 == 0 && first <= offsets_[count] && offsets_[count] <= items_.size) {
    if (differences == 0) return {items_.data + first, items_.size - first, nullptr, width, count};
    return {items_.data, items_.size, offsets_, 0, count};
  }

  size_t good = 0;
  for (; good < count; ++good) {
    if (offsets_[good + 1] < offsets_[good] || offsets_[good + 1] > items_.size) {
      status_ = Status::kBadOffsets;
    } else if (offsets_[good + 1] - offsets_[good] > max_item_bytes_) {
      status_ = Status::kTooLong;
    }
    if (status_ != Status::kYes) break;
  }
  return {items_.data, items_.size, offsets_, 0, good};
}

ItemTile TileReader::SpaceEvenly(size_t count) {
  const size_t width = items_.width;
  if (width == 0 || items_.count > items_.size / width) {
    status_ = Status::kBadOffsets;
  } else if (width > max_item_bytes_) {
    status_ = Status::kTooLong;
  }
  if (status_ != Status::kYes) return {};
  return ItemTile{items_.data, items_.size, nullptr, width, items_.count}.Slice(next_, count);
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
    const auto base = static_cast<size_t>(tile.data - items.data);
    if (offsets_.size() == 1) begin = base + tile.Start(0);
    end = std::max({begin, end, base + tile.Start(tile.count)});
    const size_t at = offsets_.size();
    offsets_.resize(at + tile.count);
    for (size_t i = 0; i < tile.count; ++i) {
      offsets_[at + i] = static_cast<uint32_t>(base + tile.Start(i + 1) - begin);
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
