#include "filters/fuse_solver.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "platform/tuning.h"

namespace kf {
namespace {

constexpr unsigned kItemSlots = FuseLayout::kItemSlots;
// The expansion blocks from here on are no item's, and seed the free slots.
constexpr size_t kFirstFillBlock = 256;
// How many steps ahead an item is fetched. Its tally, which says where it is, is fetched twice as
// far.
constexpr size_t kLead = 16;

struct Item {
  FuseLayout::Edge edge;
  uint64_t word;  // w[1]
};

// A slot's tally: how many items are left in it, below the sum of their numbers.
constexpr uint32_t kCountMask = 0xff;
constexpr uint32_t TallyOf(uint32_t item) { return (item << 8) | 1; }

class Solver {
 public:
  Solver(const FuseLayout& layout, const Expander& expander, const Block* seeds, size_t count)
      : layout_(layout),
        expander_(expander),
        seeds_(seeds),
        count_(count),
        items_(count),
        tallies_(layout.shard_slots()),
        queue_(layout.shard_slots() + 1) {}

  KF_INLINE bool Try(unsigned attempt) {
    Sort(attempt);
    return Tally() && Peel();
  }

  // Last peeled first, each item sets its own slot, which no item after it touches.
  KF_INLINE void Assign(uint8_t* slots) {
    const FuseLayout layout = layout_;
    const uint32_t* peeled = queue_.data();
    const uint32_t* tallies = tallies_.data();
    const Item* items = items_.data();
    for (size_t i = count_; i-- > 0;) {
      if (i >= 2 * kLead) {
        Prefetch(tallies + peeled[i - 2 * kLead]);
        Prefetch(items + (tallies[peeled[i - kLead]] >> 8));
      }
      const Item& item = items[tallies[peeled[i]] >> 8];
      FlipBits(slots, layout.Position(peeled[i]), layout.Residue<9>(slots, item.edge, item.word));
    }
  }

 private:
  template <class Visit>
  KF_INLINE void ForEachItem(unsigned attempt, const Visit& visit) const {
    const FuseLayout layout = layout_;
    Block blocks[kTileItems];
    for (size_t first = 0; first < count_; first += kTileItems) {
      const size_t count = std::min(kTileItems, count_ - first);
      expander_.Many(seeds_ + first, count, attempt, blocks);
      for (size_t i = 0; i < count; ++i) {
        const Item item{layout.EdgeOf(blocks[i]), seeds_[first + i].word[1]};
        visit(item, layout.SegmentOf(item.edge));
      }
    }
  }

  // By first segment, so that what follows sweeps memory. Expanding twice costs less than a copy.
  KF_INLINE void Sort(unsigned attempt) {
    std::vector<uint32_t> next(layout_.segments() + 1);
    ForEachItem(attempt, [&](const Item&, uint64_t segment) { ++next[segment + 1]; });
    std::partial_sum(next.begin(), next.end(), next.begin());
    Item* items = items_.data();
    ForEachItem(attempt,
                [&](const Item& item, uint64_t segment) { items[next[segment]++] = item; });
  }

  // False if some slot has more items than a tally can count.
  KF_INLINE bool Tally() {
    const FuseLayout layout = layout_;
    uint32_t* tallies = tallies_.data();
    const Item* items = items_.data();
    std::fill_n(tallies, tallies_.size(), 0);
    bool overflowed = false;
    for (uint32_t item = 0; item < count_; ++item) {
      const FuseLayout::Edge edge = items[item].edge;
      for (unsigned i = 0; i < kItemSlots; ++i) {
        overflowed |= ((tallies[layout.Slot(edge, i)] += TallyOf(item)) & kCountMask) == 0;
      }
    }
    return !overflowed;
  }

  // Takes out items that are alone in a slot, until none is. The order depends only on the slots,
  // and not on how the items are numbered. It leaves those slots at the front of the queue, each
  // with its item's number in its tally.
  KF_INLINE bool Peel() {
    const FuseLayout layout = layout_;
    uint32_t* tallies = tallies_.data();
    uint32_t* queue = queue_.data();
    const Item* items = items_.data();
    size_t end = 0;
    // Each slot is written, and kept only if it has one item: a branch would often be mispredicted.
    const auto offer = [&](uint32_t slot, uint32_t tally) {
      queue[end] = slot;
      end += (tally & kCountMask) == 1 ? 1 : 0;
    };
    for (uint32_t slot = 0; slot < tallies_.size(); ++slot) offer(slot, tallies[slot]);
    size_t peeled = 0;
    for (size_t next = 0; next < end; ++next) {
      if (next + 2 * kLead < end) Prefetch(tallies + queue[next + 2 * kLead]);
      if (next + kLead < end) Prefetch(items + (tallies[queue[next + kLead]] >> 8));
      const uint32_t own = queue[next];
      const uint32_t tally = tallies[own];
      if ((tally & kCountMask) != 1) continue;
      const FuseLayout::Edge edge = items[tally >> 8].edge;
      for (unsigned i = 0; i < kItemSlots; ++i) {
        const uint32_t slot = layout.Slot(edge, i);
        offer(slot, tallies[slot] -= tally);
      }
      tallies[own] = tally - 1;
      queue[peeled++] = own;
    }
    return peeled == count_;
  }

  const FuseLayout& layout_;
  const Expander& expander_;
  const Block* seeds_;
  const size_t count_;
  Scratch<Item> items_;
  Scratch<uint32_t> tallies_;
  Scratch<uint32_t> queue_;
};

// The stream depends on the items, so that two lists under one salt share no free slot's value.
void FillAtRandom(const Expander& expander, uint64_t shard, const Block* seeds, size_t count,
                  Image& slots) {
  Block digest{};
  for (size_t i = 0; i < count; ++i) {
    digest = {{digest.word[0] ^ seeds[i].word[0], digest.word[1] ^ seeds[i].word[1]}};
  }
  Block seed;
  expander.One(digest, kFirstFillBlock + shard, 1, &seed);
  Block blocks[kTileItems];
  for (size_t at = 0; at < slots.size(); at += sizeof blocks) {
    const size_t size = std::min(sizeof blocks, slots.size() - at);
    expander.One(seed, 1 + at / kBlockBytes, (size + kBlockBytes - 1) / kBlockBytes, blocks);
    std::memcpy(slots.data() + at, blocks, size);
  }
}

}  // namespace

unsigned SolveShard(const FuseLayout& layout, const Expander& expander, uint64_t shard,
                    const Block* seeds, size_t count, Image& slots) {
  if (count > layout.shard_slots()) return 0;
  Solver solver(layout, expander, seeds, count);
  for (unsigned attempt = 1; attempt <= kMaxAttempts; ++attempt) {
    if (!RunTuned(expander.tuning(), [&] { return solver.Try(attempt); })) continue;
    FillAtRandom(expander, shard, seeds, count, slots);
    RunTuned(expander.tuning(), [&] { solver.Assign(slots.data()); });
    return attempt;
  }
  return 0;
}

}  // namespace kf
