// Unpadded tags in buckets, compared several at a time within one 64-bit word.
#pragma once

#include <cstdint>

#include "filters/fields.h"
#include "platform/bits.h"

namespace kf {

// A position here is a slot's first bit. The table must have Image::kPadding bytes after it.
class BucketLayout {
 public:
  static constexpr uint64_t kNone = UINT64_MAX;

  BucketLayout(unsigned slots, unsigned tag_bits)
      : tag_bits_(tag_bits),
        bucket_bits_(slots * tag_bits),
        tag_mask_(LowBits(tag_bits)),
        group_bits_(bucket_bits_) {
    while (group_bits_ > 64) group_bits_ /= 2;
    for (unsigned bit = 0; bit < group_bits_; bit += tag_bits) low_bits_ |= uint64_t{1} << bit;
    high_bits_ = low_bits_ << (tag_bits - 1);
  }

  uint64_t max_tag() const { return tag_mask_; }
  KF_INLINE uint64_t Position(uint64_t bucket, uint64_t slot) const {
    return bucket * bucket_bits_ + slot * tag_bits_;
  }

  KF_INLINE void PrefetchBucket(const uint8_t* table, uint64_t bucket) const {
    const uint64_t first = Position(bucket, 0);
    Prefetch(table + (first >> 3));
    Prefetch(table + ((first + bucket_bits_ - group_bits_) >> 3) + 8);
  }

  // Whether each bucket lies within the eight bytes from its first, as 4 slots of up to 16 bits do.
  bool IsNarrow() const {
    return bucket_bits_ <= FieldBitsWithin(8) || bucket_bits_ == 60 || bucket_bits_ == 64;
  }

  // Whether either bucket holds `tag`, with no branch on their contents. kNarrow needs IsNarrow().
  template <bool kNarrow>
  KF_INLINE bool EitherHolds(const uint8_t* table, uint64_t a, uint64_t b, uint64_t tag) const {
    const uint64_t pattern = tag * low_bits_;
    if constexpr (kNarrow) {
      const auto matches = [&](uint64_t position) {
        return ZeroTags(BitsAt<8>(table, position) ^ pattern);
      };
      return (matches(Position(a, 0)) | matches(Position(b, 0))) != 0;
    }
    uint64_t matches = 0;
    unsigned bit = 0;
    do {
      matches |= ZeroTags(BitsAt(table, Position(a, 0) + bit) ^ pattern) |
                 ZeroTags(BitsAt(table, Position(b, 0) + bit) ^ pattern);
      bit += group_bits_;
    } while (bit < bucket_bits_);
    return matches != 0;
  }

  struct Match {
    uint64_t group;  // the position of some slots that are read as one word, even if none was found
    bool found;
  };

  // The first slots of `a` that hold `tag`, or else of `b`, with no branch on their contents.
  template <bool kNarrow>
  KF_INLINE Match Find(const uint8_t* table, uint64_t a, uint64_t b, uint64_t tag) const {
    if constexpr (kNarrow) {
      const bool in_a = Matches<true>(table, Position(a, 0), tag) != 0;
      const bool in_b = Matches<true>(table, Position(b, 0), tag) != 0;
      return {Position(b ^ ((a ^ b) & (0 - uint64_t{in_a})), 0), in_a || in_b};
    }
    // A bucket has at most eight groups. Bit g stands for group g of `a`, and bit 8 + g of `b`.
    uint64_t groups = 0;
    unsigned bit = bucket_bits_;
    do {
      bit -= group_bits_;
      const auto holds = [&](uint64_t bucket) {
        return static_cast<uint64_t>(Matches<kNarrow>(table, Position(bucket, 0) + bit, tag) != 0);
      };
      groups = 2 * groups + holds(a) + (holds(b) << 8);
    } while (bit != 0);
    const uint64_t first = LowestOne(groups | 0x10000);
    const uint64_t bucket = a ^ ((a ^ b) & (0 - ((first >> 3) & 1)));
    return {Position(bucket, 0) + (first & 7) * group_bits_, groups != 0};
  }

  // What to flip at `group` to empty its first slot that holds `tag`. 0 if none does.
  template <bool kNarrow>
  KF_INLINE uint64_t Eraser(const uint8_t* table, uint64_t group, uint64_t tag) const {
    const uint64_t matches = Matches<kNarrow>(table, group, tag);
    return ((matches & (0 - matches)) >> (tag_bits_ - 1)) * tag;
  }

  // The position of the bucket's first empty slot, or kNone.
  KF_INLINE uint64_t FirstFree(const uint8_t* table, uint64_t bucket) const {
    for (unsigned bit = 0; bit < bucket_bits_; bit += group_bits_) {
      const uint64_t group = Position(bucket, 0) + bit;
      const uint64_t empty = ZeroTags(BitsAt(table, group));
      if (empty != 0) return group + LowestOne(empty) + 1 - tag_bits_;
    }
    return kNone;
  }

  KF_INLINE uint64_t Get(const uint8_t* table, uint64_t position) const {
    return BitsAt(table, position) & tag_mask_;
  }

  // The bytes, from position / 8, that hold the slot or the group.
  size_t BytesAt(uint64_t position) const { return ((position & 7) + tag_bits_ + 7) / 8; }
  size_t GroupBytesAt(uint64_t position) const { return ((position & 7) + group_bits_ + 7) / 8; }

 private:
  // Marks the top bit of zero tags. A borrow may also mark tags above a zero one, so only "any"
  // and "lowest" are exact. Bits beyond the group cannot reach it.
  KF_INLINE uint64_t ZeroTags(uint64_t word) const {
    return (word - low_bits_) & ~word & high_bits_;
  }

  template <bool kNarrow>
  KF_INLINE uint64_t Matches(const uint8_t* table, uint64_t group, uint64_t tag) const {
    return ZeroTags(BitsAt<(kNarrow ? 8 : 9)>(table, group) ^ (tag * low_bits_));
  }

  unsigned tag_bits_;
  unsigned bucket_bits_;
  uint64_t tag_mask_;
  unsigned group_bits_;  // the most slots that fit in a word and divide a bucket evenly
  uint64_t low_bits_ = 0;
  uint64_t high_bits_ = 0;
};

}  // namespace kf
