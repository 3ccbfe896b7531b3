#include "filters/cuckoo.h"

#include <stdexcept>

#include "filters/buckets.h"
#include "platform/bits.h"
#include "platform/tuning.h"

namespace kf {
namespace {

constexpr uint64_t kMaxBuckets = uint64_t{1} << 38;
constexpr uint64_t kMaxKicks = 100000;
constexpr size_t kStashBytes = 8;
constexpr size_t kLeadItems = 8;

// SplitMix64's finaliser. It needs no key: its input is already PRF output.
KF_INLINE uint64_t Mix(uint64_t tag) {
  tag = (tag ^ (tag >> 30)) * 0xbf58476d1ce4e5b9;
  tag = (tag ^ (tag >> 27)) * 0x94d049bb133111eb;
  return tag ^ (tag >> 31);
}

BucketLayout LayoutOf(const CuckooShape& shape) {
  return {static_cast<unsigned>(shape.slots), static_cast<unsigned>(shape.tag_bits)};
}

// kNarrow: as BucketLayout::IsNarrow.
template <bool kNarrow>
class CuckooTable final : public Table {
 public:
  explicit CuckooTable(const CuckooShape& shape)
      : Table((shape.buckets * shape.slots * shape.tag_bits + 7) / 8 + kStashBytes,
              shape.max_count),
        shape_(shape),
        layout_(LayoutOf(shape)),
        pairs_by_xor_(IsPowerOfTwo(shape.buckets)) {}

  bool Has(const Expander& /*expander*/, const Block& seed) const override {
    return Holds(Locate(seed));
  }

  Status Add(const Expander& expander, const Block& seed) override {
    return AddAt(Locate(seed), expander, seed);
  }

  void Anticipate(const Expander& /*expander*/, const Block* seeds, size_t count) const override {
    for (size_t i = 0; i < count; ++i) Request(Locate(seeds[i]));
  }

  void HasMany(const Expander& expander, const Block* seeds, size_t count,
               uint8_t* out) const override {
    RunTuned(expander.tuning(), [&] { QueryAll(seeds, count, out); });
  }

  size_t AddMany(const Expander& expander, const Block* seeds, size_t count,
                 uint8_t* out) override {
    return RunTuned(expander.tuning(), [&] { return AddAll(expander, seeds, count, out); });
  }

  bool IsFull() const override { return Stash() != 0 || count_ >= max_count_; }
  uint64_t Occupied() const override { return count_ - (Stash() != 0 && count_ > 0 ? 1 : 0); }
  std::unique_ptr<Table> EmptyCopy() const override {
    return std::make_unique<CuckooTable>(shape_);
  }

 private:
  struct Home {
    uint64_t tag, first, second;
  };

  size_t StashOffset() const { return image_.size() - kStashBytes; }
  uint64_t Stash() const { return Load64(image_.data() + StashOffset()); }

  // Its own inverse for every bucket count, or an evicted tag could not be found again.
  KF_INLINE uint64_t OtherBucket(uint64_t bucket, uint64_t tag) const {
    const uint64_t h = Scale(Mix(tag), shape_.buckets);
    if (pairs_by_xor_) return bucket ^ h;
    return h - bucket + (shape_.buckets & (0 - static_cast<uint64_t>(h < bucket)));
  }

  KF_INLINE Home Locate(const Block& seed) const {
    const uint64_t tag = 1 + Scale(seed.word[1], layout_.max_tag());
    const uint64_t first = Scale(seed.word[0], shape_.buckets);
    return {tag, first, OtherBucket(first, tag)};
  }

  KF_INLINE void Request(const Home& home) const {
    layout_.PrefetchBucket(image_.data(), home.first);
    layout_.PrefetchBucket(image_.data(), home.second);
  }

  // A pass of its own, so that the probes' addresses are ready and their cache misses overlap.
  KF_INLINE void LocateAll(const Block* seeds, size_t count, Home* homes) const {
    for (size_t i = 0; i < count; ++i) homes[i] = Locate(seeds[i]);
  }

  KF_INLINE void QueryAll(const Block* seeds, size_t count, uint8_t* out) const {
    Home homes[kTileItems];
    LocateAll(seeds, count, homes);
    const BucketLayout layout = layout_;  // a local copy, which writes to `out` cannot alias
    const uint8_t* table = image_.data();
    const uint64_t stash = Stash();
    for (size_t i = 0; i < count; ++i) {
      const Home& home = homes[i];
      out[i] = static_cast<uint8_t>(
                   layout.EitherHolds<kNarrow>(table, home.first, home.second, home.tag)) |
               static_cast<uint8_t>(home.tag == stash);
    }
  }

  KF_INLINE size_t AddAll(const Expander& expander, const Block* seeds, size_t count,
                          uint8_t* out) {
    Home homes[kTileItems];
    LocateAll(seeds, count, homes);
    for (size_t i = 0; i < count; ++i) {
      // An add's branches are hard to predict, so the CPU would not get to these loads by itself.
      if (i + kLeadItems < count) Request(homes[i + kLeadItems]);
      const Status status = AddAt(homes[i], expander, seeds[i]);
      if (status == Status::kFull) return i;
      out[i] = static_cast<uint8_t>(status);
    }
    return count;
  }

  KF_INLINE bool Holds(const Home& home) const {
    const bool stashed = home.tag == Stash();
    return layout_.EitherHolds<kNarrow>(image_.data(), home.first, home.second, home.tag) ||
           stashed;
  }

  KF_INLINE void Flip(uint64_t position, uint64_t change) {
    image_.WillChange(position >> 3, layout_.BytesAt(position));
    FlipBits(image_.data(), position, change);
  }

  KF_INLINE bool PlaceIn(uint64_t bucket, uint64_t tag) {
    const uint64_t position = layout_.FirstFree(image_.data(), bucket);
    if (position == BucketLayout::kNone) return false;
    Flip(position, tag);
    return true;
  }

  KF_INLINE Status AddAt(const Home& home, const Expander& expander, const Block& seed) {
    if (Holds(home)) return Status::kNo;
    if (IsFull()) return Status::kFull;
    if (!PlaceIn(home.first, home.tag) && !PlaceIn(home.second, home.tag)) {
      Evict(home, expander, seed);
    }
    ++count_;
    return Status::kYes;
  }

  // Word 2 picks the bucket to start from, and word 3 + g the slot of kick g.
  void Evict(const Home& home, const Expander& expander, const Block& seed) {
    Block words;
    expander.One(seed, 1, 1, &words);
    uint64_t bucket = (words.word[0] & 1) != 0 ? home.second : home.first;
    uint64_t tag = home.tag;
    for (size_t word = 3; word < shape_.max_kicks + 3; ++word) {
      if (word % 2 == 0) expander.One(seed, word / 2, 1, &words);
      const uint64_t position = layout_.Position(bucket, Scale(words.word[word % 2], shape_.slots));
      const uint64_t evicted = layout_.Get(image_.data(), position);
      Flip(position, evicted ^ tag);
      tag = evicted;
      bucket = OtherBucket(bucket, tag);
      if (PlaceIn(bucket, tag)) return;
    }
    image_.WillChange(StashOffset(), kStashBytes);
    Store64(image_.data() + StashOffset(), tag);
  }

  const CuckooShape shape_;
  const BucketLayout layout_;
  const bool pairs_by_xor_;
};

}  // namespace

std::unique_ptr<Table> MakeCuckooTable(const CuckooShape& shape) {
  if (shape.buckets < 1 || shape.buckets > kMaxBuckets || !IsPowerOfTwo(shape.slots) ||
      shape.slots > 8 || shape.tag_bits < 4 || shape.tag_bits > 64 || shape.max_kicks < 1 ||
      shape.max_kicks > kMaxKicks) {
    throw std::invalid_argument("Cuckoo parameters are out of range");
  }
  if (LayoutOf(shape).IsNarrow()) return std::make_unique<CuckooTable<true>>(shape);
  return std::make_unique<CuckooTable<false>>(shape);
}

}  // namespace kf
