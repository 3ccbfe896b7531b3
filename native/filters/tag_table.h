// Cuckoo hashing of tags: what the insertion-only table and the deletable one have in common.
#pragma once

#include <stdexcept>

#include "filters/buckets.h"
#include "filters/cuckoo.h"
#include "platform/bits.h"
#include "platform/tuning.h"

namespace kf {

inline BucketLayout LayoutOf(const CuckooShape& shape) {
  return {static_cast<unsigned>(shape.slots), static_cast<unsigned>(shape.tag_bits)};
}

// kNarrow: as BucketLayout::IsNarrow. Kind is the subclass, which has
// Status AddAt(const Home&, const Expander&, const Block& seed).
template <bool kNarrow, class Kind>
class TagTable : public Table {
 public:
  Status Add(const Expander& expander, const Block& seed) override {
    return static_cast<Kind*>(this)->AddAt(Locate(seed), expander, seed);
  }

  size_t AddMany(const Expander& expander, const Block* seeds, size_t count,
                 uint8_t* out) override {
    return RunTuned(expander.tuning(), [&] { return AddAll(expander, seeds, count, out); });
  }

  void Anticipate(const Expander& /*expander*/, const Block* seeds, size_t count,
                  Block* /*notes*/) const override {
    for (size_t i = 0; i < count; ++i) Request(Locate(seeds[i]));
  }

  std::unique_ptr<Table> EmptyCopy() const override { return std::make_unique<Kind>(shape_); }

 protected:
  struct Home {
    uint64_t tag, first, second;
  };

  // A tag that is in no slot, and the bucket that it would try next.
  struct Hand {
    uint64_t tag, bucket;
  };

  // `extra_bytes` follow the buckets.
  TagTable(const CuckooShape& shape, size_t extra_bytes)
      : Table((shape.buckets * shape.slots * shape.tag_bits + 7) / 8 + extra_bytes,
              shape.max_count),
        shape_(shape),
        layout_(LayoutOf(shape)),
        pairs_by_xor_(IsPowerOfTwo(shape.buckets)) {}

  KF_INLINE Home Locate(const Block& seed) const {
    const uint64_t tag = 1 + Scale(seed.word[1], layout_.max_tag());
    const uint64_t first = Scale(seed.word[0], shape_.buckets);
    return {tag, first, OtherBucket(first, tag)};
  }

  // A pass of its own, so that the probes' addresses are ready and their cache misses overlap.
  KF_INLINE void LocateAll(const Block* seeds, size_t count, Home* homes) const {
    for (size_t i = 0; i < count; ++i) homes[i] = Locate(seeds[i]);
  }

  KF_INLINE bool InBuckets(const Home& home) const {
    return layout_.template EitherHolds<kNarrow>(image_.data(), home.first, home.second, home.tag);
  }

  // `stash` is a tag that counts as present, or 0.
  KF_INLINE void QueryAll(const Block* seeds, size_t count, uint64_t stash, uint8_t* out) const {
    Home homes[kTileItems];
    LocateAll(seeds, count, homes);
    const BucketLayout layout = layout_;  // a local copy, which writes to `out` cannot alias
    const uint8_t* table = image_.data();
    for (size_t i = 0; i < count; ++i) {
      const Home& home = homes[i];
      out[i] = static_cast<uint8_t>(
                   layout.EitherHolds<kNarrow>(table, home.first, home.second, home.tag)) |
               static_cast<uint8_t>(home.tag == stash);
    }
  }

  KF_INLINE void Flip(uint64_t position, uint64_t change) {
    image_.WillChange(position >> 3, layout_.BytesAt(position));
    FlipBits(image_.data(), position, change);
  }

  KF_INLINE bool Place(const Home& home) {
    return PlaceIn(home.first, home.tag) || PlaceIn(home.second, home.tag);
  }

  // Kicks tags on until one finds room. Returns the one left over after max_kicks, or tag 0.
  // Word 2 picks the bucket to start from, and word 3 + g the slot of kick g.
  Hand Walk(const Home& home, const Expander& expander, const Block& seed) {
    Block words;
    expander.One(seed, 1, 1, &words);
    Hand hand{home.tag, (words.word[0] & 1) != 0 ? home.second : home.first};
    for (size_t word = 3; word < shape_.max_kicks + 3; ++word) {
      if (word % 2 == 0) expander.One(seed, word / 2, 1, &words);
      Swap(hand, words.word[word % 2]);
      hand.bucket = OtherBucket(hand.bucket, hand.tag);
      if (PlaceIn(hand.bucket, hand.tag)) return {};
    }
    return hand;
  }

  // Undoes the walk that left `hand` over. It needs no log, since each step is its own inverse.
  void WalkBack(Hand hand, const Expander& expander, const Block& seed) {
    const size_t last = shape_.max_kicks + 2;
    Block words{};
    for (size_t word = last; word >= 3; --word) {
      if (word % 2 == 1 || word == last) expander.One(seed, word / 2, 1, &words);
      hand.bucket = OtherBucket(hand.bucket, hand.tag);
      Swap(hand, words.word[word % 2]);
    }
  }

  const CuckooShape shape_;
  const BucketLayout layout_;

 private:
  static constexpr size_t kLeadItems = 8;

  // SplitMix64's finaliser. It needs no key: its input is already PRF output.
  static KF_INLINE uint64_t Mix(uint64_t tag) {
    tag = (tag ^ (tag >> 30)) * 0xbf58476d1ce4e5b9;
    tag = (tag ^ (tag >> 27)) * 0x94d049bb133111eb;
    return tag ^ (tag >> 31);
  }

  // Its own inverse for every bucket count, or an evicted tag could not be found again.
  KF_INLINE uint64_t OtherBucket(uint64_t bucket, uint64_t tag) const {
    const uint64_t h = Scale(Mix(tag), shape_.buckets);
    if (pairs_by_xor_) return bucket ^ h;
    return h - bucket + (shape_.buckets & (0 - static_cast<uint64_t>(h < bucket)));
  }

  KF_INLINE void Request(const Home& home) const {
    layout_.PrefetchBucket(image_.data(), home.first);
    layout_.PrefetchBucket(image_.data(), home.second);
  }

  KF_INLINE size_t AddAll(const Expander& expander, const Block* seeds, size_t count,
                          uint8_t* out) {
    Home homes[kTileItems];
    LocateAll(seeds, count, homes);
    for (size_t i = 0; i < count; ++i) {
      // An add's branches are hard to predict, so the CPU would not get to these loads by itself.
      if (i + kLeadItems < count) Request(homes[i + kLeadItems]);
      const Status status = static_cast<Kind*>(this)->AddAt(homes[i], expander, seeds[i]);
      if (status > Status::kYes) return i;
      out[i] = static_cast<uint8_t>(status);
    }
    return count;
  }

  KF_INLINE bool PlaceIn(uint64_t bucket, uint64_t tag) {
    const uint64_t position = layout_.FirstFree(image_.data(), bucket);
    if (position == BucketLayout::kNone) return false;
    Flip(position, tag);
    return true;
  }

  // Exchanges the tag in hand with the slot of its bucket that `word` picks.
  KF_INLINE void Swap(Hand& hand, uint64_t word) {
    const uint64_t position = layout_.Position(hand.bucket, Scale(word, shape_.slots));
    const uint64_t evicted = layout_.Get(image_.data(), position);
    Flip(position, evicted ^ hand.tag);
    hand.tag = evicted;
  }

  const bool pairs_by_xor_;
};

// Throws std::invalid_argument for a shape out of range, std::bad_alloc for one too large.
template <template <bool> class Kind>
std::unique_ptr<Table> MakeTagTable(const CuckooShape& shape) {
  constexpr uint64_t kMaxBuckets = uint64_t{1} << 38;
  constexpr uint64_t kMaxKicks = 100000;
  if (shape.buckets < 1 || shape.buckets > kMaxBuckets || !IsPowerOfTwo(shape.slots) ||
      shape.slots > 8 || shape.tag_bits < 4 || shape.tag_bits > 64 || shape.max_kicks < 1 ||
      shape.max_kicks > kMaxKicks) {
    throw std::invalid_argument("Cuckoo parameters are out of range");
  }
  if (LayoutOf(shape).IsNarrow()) return std::make_unique<Kind<true>>(shape);
  return std::make_unique<Kind<false>>(shape);
}

}  // namespace kf
