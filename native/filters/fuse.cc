#include "filters/fuse.h"

#include "filters/exceptions.h"
#include "platform/tuning.h"

namespace kf {
namespace {

// kBytes: as for BitsAt. kSharded: whether it has more than one shard.
template <unsigned kBytes, bool kSharded>
class FuseTable final : public Table {
 public:
  FuseTable(const FuseLayout& layout, uint64_t exceptions)
      : Table(layout.bytes() + kBlockBytes * exceptions, 0),
        layout_(layout),
        exceptions_(static_cast<size_t>(exceptions)) {}

  bool Has(const Expander& expander, const Block& seed) const override {
    const uint64_t shard = ShardOf(layout_, seed);
    Block block;
    expander.One(seed, attempts()[shard], 1, &block);
    const uint8_t* slots = image_.data() + shard * layout_.shard_bytes();
    return layout_.Residue<kBytes>(slots, layout_.EdgeOf(block), seed.word[1]) == 0 &&
           (exceptions_ == 0 || !Excepts(seed));
  }

  bool Excepts(const Block& seed) const override {
    return HoldsSeed(image_.data() + layout_.bytes(), exceptions_, seed);
  }

  // An item's note is the expansion block that gives its slots.
  void Anticipate(const Expander& expander, const Block* seeds, size_t count,
                  Block* notes) const override {
    RunTuned(expander.tuning(), [&] {
      Expand(expander, seeds, count, notes);
      const FuseLayout layout = layout_;
      for (size_t i = 0; i < count; ++i) {
        layout.PrefetchSlots<kBytes>(SlotsOf(layout, image_.data(), seeds[i]),
                                     layout.EdgeOf(notes[i]));
      }
    });
  }

  void HasMany(const Expander& expander, const Block* seeds, size_t count,
               uint8_t* out) const override {
    Block notes[kTileItems];
    RunTuned(expander.tuning(), [&] { Expand(expander, seeds, count, notes); });
    HasNoted(expander, seeds, notes, count, out);
  }

  void HasNoted(const Expander& expander, const Block* seeds, const Block* notes, size_t count,
                uint8_t* out) const override {
    RunTuned(expander.tuning(), [this, seeds, notes, count, out] {
      const FuseLayout layout = layout_;  // a local copy, which writes to `out` cannot alias
      const uint8_t* table = image_.data();
      for (size_t i = 0; i < count; ++i) {
        out[i] = layout.Residue<kBytes>(SlotsOf(layout, table, seeds[i]), layout.EdgeOf(notes[i]),
                                        seeds[i].word[1]) == 0;
      }
    });
    if (exceptions_ == 0 || std::memchr(out, 1, count) == nullptr) return;
    for (size_t i = 0; i < count; ++i) {
      if (out[i] != 0 && Excepts(seeds[i])) out[i] = 0;
    }
  }

  Status Add(const Expander& /*expander*/, const Block& /*seed*/) override { return Status::kFull; }
  size_t AddMany(const Expander& /*expander*/, const Block* /*seeds*/, size_t /*count*/,
                 uint8_t* /*out*/) override {
    return 0;
  }

  bool IsFull() const override { return true; }
  uint64_t Occupied() const override { return count_; }
  std::unique_ptr<Table> EmptyCopy() const override {
    return std::make_unique<FuseTable>(layout_, exceptions_);
  }

 private:
  static KF_INLINE uint64_t ShardOf(const FuseLayout& layout, const Block& seed) {
    return kSharded ? layout.ShardOf(seed) : 0;
  }

  static KF_INLINE const uint8_t* SlotsOf(const FuseLayout& layout, const uint8_t* table,
                                          const Block& seed) {
    return table + ShardOf(layout, seed) * layout.shard_bytes();
  }

  const uint8_t* attempts() const { return image_.data() + layout_.attempts_offset(); }

  KF_INLINE void Expand(const Expander& expander, const Block* seeds, size_t count,
                        Block* blocks) const {
    const uint8_t* attempt = attempts();
    if (!kSharded || count == 0) return expander.Many(seeds, count, attempt[0], blocks);
    // Block j of a seed is block 1 of that seed XOR j XOR 1, so one call serves every attempt.
    Block shifted[kTileItems];
    for (size_t i = 0; i < count; ++i) {
      shifted[i] = {{seeds[i].word[0] ^ attempt[layout_.ShardOf(seeds[i])] ^ 1U, seeds[i].word[1]}};
    }
    expander.Many(shifted, count, 1, blocks);
  }

  const FuseLayout layout_;
  const size_t exceptions_;
};

template <unsigned kBytes>
std::unique_ptr<Table> MakeTable(const FuseLayout& layout, uint64_t exceptions) {
  if (layout.shards() > 1) return std::make_unique<FuseTable<kBytes, true>>(layout, exceptions);
  return std::make_unique<FuseTable<kBytes, false>>(layout, exceptions);
}

}  // namespace

std::unique_ptr<Table> MakeFuseTable(const FuseShape& shape, uint64_t exceptions) {
  if (exceptions > UINT32_MAX) throw std::invalid_argument("Too many exceptions");
  const FuseLayout layout(shape);
  // The shorter a read, the less often it spans two cache lines.
  if (shape.fingerprint_bits <= FieldBitsWithin(4)) return MakeTable<4>(layout, exceptions);
  if (shape.fingerprint_bits <= FieldBitsWithin(8)) return MakeTable<8>(layout, exceptions);
  return MakeTable<9>(layout, exceptions);
}

}  // namespace kf
