// Where an item lies in a binary fuse table. docs/construction.md has the rules.
#pragma once

#include <cstdint>
#include <stdexcept>

#include "filters/fields.h"
#include "prf/kernel.h"

namespace kf {

struct FuseShape {
  uint64_t fingerprint_bits;
  uint64_t shards;
  uint64_t segments;
  uint64_t segment_length;
};

// The table is each shard's slots, and then a byte for each shard: the attempt that solved it.
class FuseLayout {
 public:
  static constexpr unsigned kItemSlots = 3;
  static constexpr unsigned kSlotIndexBits = 24;
  static constexpr uint64_t kMaxShards = uint64_t{1} << 16;
  static constexpr uint64_t kMaxSegmentLength = uint64_t{1} << 16;

  // An item's first slot in its shard, and 16 bits for its offset in each of the next two segments.
  struct Edge {
    uint32_t first, offsets;
  };

  // Throws std::invalid_argument.
  explicit FuseLayout(const FuseShape& shape) : shape_(Checked(shape)) {}

  uint64_t shards() const { return shape_.shards; }
  uint64_t segments() const { return shape_.segments; }
  uint64_t shard_slots() const { return shape_.segments * shape_.segment_length; }
  uint64_t shard_bytes() const { return shard_slots() / 8 * shape_.fingerprint_bits; }
  uint64_t attempts_offset() const { return shape_.shards * shard_bytes(); }
  uint64_t bytes() const { return attempts_offset() + shape_.shards; }

  KF_INLINE uint64_t ShardOf(const Block& seed) const { return Scale(seed.word[0], shape_.shards); }

  // `block` is the item's expansion block for its shard's attempt.
  KF_INLINE Edge EdgeOf(const Block& block) const {
    return {static_cast<uint32_t>(Scale(block.word[0], starts_)),
            static_cast<uint32_t>(block.word[1])};
  }

  KF_INLINE uint64_t SegmentOf(Edge edge) const { return edge.first >> length_bits_; }

  KF_INLINE uint32_t Slot(Edge edge, unsigned index) const {
    if (index == 0) return edge.first;
    const uint32_t offset = (edge.offsets >> (16 * (index - 1))) & (length_ - 1);
    return (edge.first + index * length_) ^ offset;
  }

  KF_INLINE uint32_t Position(uint32_t slot) const { return slot * bits_; }

  // kBytes, here and below, is as for BitsAt.
  template <unsigned kBytes>
  KF_INLINE void PrefetchSlots(const uint8_t* shard, Edge edge) const {
    for (unsigned i = 0; i < kItemSlots; ++i) {
      const uint8_t* at = shard + (Position(Slot(edge, i)) >> 3);
      Prefetch(at);
      Prefetch(at + kBytes - 1);  // a read may span two cache lines
    }
  }

  // The XOR of an item's slots and its fingerprint: 0 if it is present. `word` is its w[1].
  template <unsigned kBytes>
  KF_INLINE uint64_t Residue(const uint8_t* shard, Edge edge, uint64_t word) const {
    const auto at = [&](unsigned i) { return BitsAt<kBytes>(shard, Position(Slot(edge, i))); };
    return (word ^ at(0) ^ at(1) ^ at(2)) & mask_;
  }

 private:
  static FuseShape Checked(const FuseShape& shape) {
    const uint64_t length = shape.segment_length;
    if (shape.fingerprint_bits < 1 || shape.fingerprint_bits > 64 || !IsPowerOfTwo(shape.shards) ||
        shape.shards > kMaxShards || !IsPowerOfTwo(length) || length < 8 ||
        length > kMaxSegmentLength || shape.segments < kItemSlots ||
        shape.segments > (uint64_t{1} << kSlotIndexBits) / length) {
      throw std::invalid_argument("Static parameters are out of range");
    }
    return shape;
  }

  FuseShape shape_;
  uint64_t starts_ = (shape_.segments - kItemSlots + 1) * shape_.segment_length;
  uint64_t mask_ = LowBits(shape_.fingerprint_bits);
  uint32_t bits_ = static_cast<uint32_t>(shape_.fingerprint_bits);
  uint32_t length_ = static_cast<uint32_t>(shape_.segment_length);
  unsigned length_bits_ = LowestOne(shape_.segment_length);
};

}  // namespace kf
