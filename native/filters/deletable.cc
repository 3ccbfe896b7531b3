#include "filters/deletable.h"

#include "filters/tag_table.h"

namespace kf {
namespace {

template <bool kNarrow>
class DeletableTable final : public TagTable<kNarrow, DeletableTable<kNarrow>> {
  using Base = TagTable<kNarrow, DeletableTable>;
  using Base::count_;
  using Base::image_;
  using Base::layout_;
  using Base::max_count_;
  using Base::shape_;
  using Home = typename Base::Home;
  friend Base;

 public:
  explicit DeletableTable(const CuckooShape& shape) : Base(shape, 0) {}

  bool Has(const Expander& /*expander*/, const Block& seed) const override {
    return Base::InBuckets(Base::Locate(seed));
  }

  void HasMany(const Expander& expander, const Block* seeds, size_t count,
               uint8_t* out) const override {
    RunTuned(expander.tuning(), [&] { Base::QueryAll(seeds, count, 0, out); });
  }

  Status Refusal(const Block& seed) const override {
    return HasOnlyCopies(Base::Locate(seed)) ? Status::kTooManyCopies : Status::kFull;
  }

  bool CanDelete() const override { return true; }

  void DeleteMany(const Expander& expander, const Block* seeds, size_t count,
                  uint8_t* out) override {
    RunTuned(expander.tuning(), [&] { DeleteAll(seeds, count, out); });
  }

  bool IsFull() const override {
    return count_ >= max_count_ || count_ >= shape_.buckets * shape_.slots;
  }
  uint64_t Occupied() const override { return count_; }

 private:
  // Then a walk could only exchange the tag with itself.
  KF_INLINE bool HasOnlyCopies(const Home& home) const {
    for (uint64_t slot = 0; slot < shape_.slots; ++slot) {
      for (const uint64_t bucket : {home.first, home.second}) {
        if (layout_.Get(image_.data(), layout_.Position(bucket, slot)) != home.tag) return false;
      }
    }
    return true;
  }

  KF_INLINE Status AddAt(const Home& home, const Expander& expander, const Block& seed) {
    if (IsFull()) return Refusal(seed);
    const bool was_absent = !Base::InBuckets(home);
    if (!Base::Place(home)) {
      if (!was_absent && HasOnlyCopies(home)) return Status::kTooManyCopies;
      if (const auto hand = Base::Walk(home, expander, seed); hand.tag != 0) {
        Base::WalkBack(hand, expander, seed);
        return Status::kFull;
      }
    }
    ++count_;
    return Answer(was_absent);
  }

  KF_INLINE void DeleteAll(const Block* seeds, size_t count, uint8_t* out) {
    Home homes[kTileItems];
    Base::LocateAll(seeds, count, homes);
    const BucketLayout layout = layout_;  // local copies, which writes cannot alias
    uint8_t* table = image_.data();
    const bool watched = image_.watched();
    const auto find = [&](const Home& home) {
      return layout.template Find<kNarrow>(table, home.first, home.second, home.tag);
    };
    // All are looked for before any is taken out, so that no read waits for a write's address.
    BucketLayout::Match matches[kTileItems];
    for (size_t i = 0; i < count; ++i) matches[i] = find(homes[i]);
    size_t deleted = 0;
    for (size_t i = 0; i < count; ++i) {
      BucketLayout::Match match = matches[i];
      const auto eraser = [&] {
        return layout.template Eraser<kNarrow>(table, match.group, homes[i].tag);
      };
      uint64_t change = eraser();
      // Deletes only take out, so a match that is still there is still the first.
      if ((change != 0) != match.found) {
        match = find(homes[i]);
        change = eraser();
      }
      if (watched) image_.WillChange(match.group >> 3, layout.GroupBytesAt(match.group));
      FlipBits<(kNarrow ? 8 : 9)>(table, match.group, change);
      out[i] = static_cast<uint8_t>(match.found);
      deleted += match.found;
    }
    count_ -= deleted;
  }
};

}  // namespace

std::unique_ptr<Table> MakeDeletableTable(const CuckooShape& shape) {
  return MakeTagTable<DeletableTable>(shape);
}

}  // namespace kf
