// Packed items as a caller describes them, and their checked reading in tiles.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "filters/status.h"
#include "prf/kernel.h"

namespace kf {

// Nothing here is trusted but that `data` has `size` bytes and `offsets`, unless null, has
// count + 1 entries. Without offsets, each item is `width` bytes.
struct PackedItems {
  const uint8_t* data;
  size_t size;
  const uint32_t* offsets;
  size_t width;
  size_t count;
};

class TileReader {
 public:
  TileReader(const PackedItems& items, size_t max_item_bytes)
      : items_(items), max_item_bytes_(max_item_bytes) {}

  // The next tile, valid until the next call. Empty at the end and at the first bad item.
  ItemTile Next();

  // kYes, or what is wrong with the item after the last one returned.
  Status status() const { return status_; }

 private:
  ItemTile ReadOffsets(size_t count);
  ItemTile SpaceEvenly(size_t count);

  PackedItems items_;
  size_t max_item_bytes_;
  size_t next_ = 0;
  Status status_ = Status::kYes;
  // Offsets are copied before they are checked: another thread may be changing the original.
  uint32_t offsets_[kTileItems + 1];
};

struct BatchResult {
  size_t processed;
  Status status;  // kYes, or why item `processed` was not answered
};

// Calls run(tile, its first item) -> BatchResult until one stops or a bad item is next.
template <class Run>
BatchResult ForEachTile(const PackedItems& items, size_t max_item_bytes, const Run& run) {
  TileReader reader(items, max_item_bytes);
  size_t processed = 0;
  for (ItemTile tile = reader.Next(); tile.count > 0; tile = reader.Next()) {
    const BatchResult result = run(tile, processed);
    processed += result.processed;
    if (result.status != Status::kYes) return {processed, result.status};
  }
  return {processed, reader.status()};
}

// How many items come before the first whose offsets run backwards or past the data.
size_t CountWellPlaced(const PackedItems& items);

// A private copy of the items before the first bad one, for use on another thread.
class CopiedItems {
 public:
  CopiedItems(const PackedItems& items, size_t max_item_bytes);

  PackedItems view() const;
  // As TileReader::status.
  Status status() const { return status_; }

 private:
  std::vector<uint8_t> data_;
  std::vector<uint32_t> offsets_;
  Status status_;
};

}  // namespace kf
