#include "filters/cuckoo.h"

#include "filters/tag_table.h"

namespace kf {
namespace {

constexpr size_t kStashBytes = 8;

template <bool kNarrow>
class CuckooTable final : public TagTable<kNarrow, CuckooTable<kNarrow>> {
  using Base = TagTable<kNarrow, CuckooTable>;
  using Base::count_;
  using Base::image_;
  using Home = typename Base::Home;
  friend Base;

 public:
  explicit CuckooTable(const CuckooShape& shape) : Base(shape, kStashBytes) {}

  bool Has(const Expander& /*expander*/, const Block& seed) const override {
    return Holds(Base::Locate(seed));
  }

  void HasMany(const Expander& expander, const Block* seeds, size_t count,
               uint8_t* out) const override {
    RunTuned(expander.tuning(), [&] { Base::QueryAll(seeds, count, Stash(), out); });
  }

  bool IsFull() const override { return Stash() != 0 || count_ >= Base::max_count_; }
  uint64_t Occupied() const override { return count_ - (Stash() != 0 && count_ > 0 ? 1 : 0); }

 private:
  size_t StashOffset() const { return image_.size() - kStashBytes; }
  uint64_t Stash() const { return Load64(image_.data() + StashOffset()); }

  KF_INLINE bool Holds(const Home& home) const {
    const bool stashed = home.tag == Stash();
    return Base::InBuckets(home) || stashed;
  }

  KF_INLINE Status AddAt(const Home& home, const Expander& expander, const Block& seed) {
    if (Holds(home)) return Status::kNo;
    if (IsFull()) return Status::kFull;
    const uint64_t left_over = Base::Place(home) ? 0 : Base::Walk(home, expander, seed).tag;
    if (left_over != 0) {
      image_.WillChange(StashOffset(), kStashBytes);
      Store64(image_.data() + StashOffset(), left_over);
    }
    ++count_;
    return Status::kYes;
  }
};

}  // namespace

std::unique_ptr<Table> MakeCuckooTable(const CuckooShape& shape) {
  return MakeTagTable<CuckooTable>(shape);
}

}  // namespace kf
