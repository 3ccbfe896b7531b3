#include "filters/bloom.h"

#include <algorithm>
#include <stdexcept>

#include "platform/bits.h"

namespace kf {
namespace {

constexpr uint64_t kMaxBits = uint64_t{1} << 43;
constexpr size_t kMaxHashes = 128;

// PRF blocks that AddMany holds at once: a whole number of the widest kernel's lanes for any k.
constexpr size_t kBlocksPerStep = 1024;
// More would push the blocks out of L1 before they are used.
constexpr size_t kMaxStepItems = 128;

// How far prefetches run ahead of use: about as many misses as a core can have outstanding.
constexpr size_t kLeadPositions = 24;

// A single query expands this many blocks between early exits; their AES chains overlap.
constexpr size_t kBlocksPerExit = 4;

// Bit 0 of the result is the bit at `position`.
KF_INLINE uint64_t BitsFrom(const uint8_t* table, uint64_t position) {
  return Load64(table + (position >> 6) * 8) >> (position & 63);
}

// Returns 1 if the bit was clear.
KF_INLINE uint64_t SetBit(uint8_t* table, uint64_t position) {
  uint8_t* word = table + (position >> 6) * 8;
  const uint64_t before = Load64(word);
  const uint64_t after = before | uint64_t{1} << (position & 63);
  Store64(word, after);
  return before < after ? 1 : 0;  // as a carry flag, this is one compare and one add
}

// The first `count` words of an item whose blocks lie `stride` apart.
template <class BlockType, class Visit>
KF_INLINE void ForEachWord(BlockType* blocks, size_t count, size_t stride, const Visit& visit) {
  for (size_t block = 0; block < count / 2; ++block) {
    visit(blocks[block * stride].word[0]);
    visit(blocks[block * stride].word[1]);
  }
  if (count % 2 != 0) visit(blocks[count / 2 * stride].word[0]);
}

template <class Visit>
KF_INLINE void ForEachPosition(const Block* blocks, size_t count, uint64_t bits,
                               const Visit& visit) {
  ForEachWord(blocks, count, 1, [&](uint64_t word) { visit(Scale(word, bits)); });
}

uint64_t OnesIn(const uint8_t* bytes, size_t size) {
  uint64_t ones = 0;
  for (size_t i = 0; i < size / 8; ++i) ones += CountOnes(Load64(bytes + 8 * i));
  for (size_t at = size / 8 * 8; at < size; ++at) ones += CountOnes(bytes[at]);
  return ones;
}

class BloomTable final : public Table {
 public:
  explicit BloomTable(const BloomShape& shape)
      : Table((shape.bits + 7) / 8, shape.max_count),
        shape_(shape),
        hashes_(static_cast<size_t>(shape.hashes)),
        blocks_((hashes_ + 1) / 2) {}

  bool Has(const Expander& expander, const Block& seed) const override {
    if (!AllSet(&seed, std::min<size_t>(hashes_, 2))) return false;
    for (size_t first = 1; first < blocks_; first += kBlocksPerExit) {
      const size_t count = std::min(kBlocksPerExit, blocks_ - first);
      Block blocks[kBlocksPerExit];
      expander.One(seed, first, count, blocks);
      if (!AllSet(blocks, std::min(2 * count, hashes_ - 2 * first))) return false;
    }
    return true;
  }

  Status Add(const Expander& expander, const Block& seed) override {
    if (IsFull()) return Has(expander, seed) ? Status::kNo : Status::kFull;
    Block blocks[kMaxHashes / 2];
    blocks[0] = seed;
    expander.One(seed, 1, blocks_ - 1, blocks + 1);
    uint8_t* table = image_.data();
    const uint64_t bits = shape_.bits;
    if (image_.watched()) {
      ForEachPosition(blocks, hashes_, bits, [&](uint64_t position) {
        if ((BitsFrom(table, position) & 1) == 0) image_.WillChange(position >> 3, 1);
      });
    }
    uint64_t gained = 0;
    ForEachPosition(blocks, hashes_, bits, [&](uint64_t at) { gained += SetBit(table, at); });
    set_bits_ += gained;
    count_ += gained != 0 ? 1 : 0;
    return Answer(gained != 0);
  }

  void Anticipate(const Block* seeds, size_t count) const override {
    for (size_t i = 0; i < count; ++i) PrefetchFor(seeds[i].word[0]);
  }

  // Probes in rounds, of two positions per item or, where reads are dear, of one. Most absent items
  // fall out at once, so their other blocks are never computed and their other lines never fetched.
  void HasMany(const Expander& expander, const Block* seeds, size_t count,
               uint8_t* out) const override {
    Block live_seeds[kTileItems];
    Block expanded[kTileItems];
    uint16_t live_items[kTileItems] = {};
    uint8_t passing[kTileItems];
    for (size_t i = 0; i < count; ++i) live_items[i] = static_cast<uint16_t>(i);
    std::memset(passing, 1, count);

    const bool large = image_.IsLarge();
    size_t live = count;
    size_t expanded_for = 0;
    for (size_t word = 0; word < hashes_ && live > 0; word += large ? 1 : 2) {
      if (word >= 2 && (word % 2 == 0 || expanded_for != live)) {
        expander.Many(seeds, live, word / 2, expanded);
        expanded_for = live;
      }
      const Block* blocks = word >= 2 ? expanded : seeds;
      const size_t passed = large                ? ProbeFar(blocks, word % 2, live, passing)
                            : word + 1 < hashes_ ? ProbeNear<2>(blocks, live, passing)
                                                 : ProbeNear<1>(blocks, live, passing);
      // Closing the gaps costs about a quarter of a round, so a few failures just ride along.
      if (4 * passed > 3 * live) continue;
      size_t kept = 0;
      for (size_t i = 0; i < live; ++i) {
        live_seeds[kept] = seeds[i];
        live_items[kept] = live_items[i];
        kept += passing[i];
      }
      live = kept;
      seeds = live_seeds;
      std::memset(passing, 1, live);
    }
    if (live == count) {
      std::memcpy(out, passing, count);
      return;
    }
    std::memset(out, 0, count);
    for (size_t i = 0; i < live; ++i) out[live_items[i]] = passing[i];
  }

  size_t AddMany(const Expander& expander, const Block* seeds, size_t count,
                 uint8_t* out) override {
    for (size_t done = 0; done < count;) {
      const size_t step =
          std::min({count - done, kMaxStepItems, kBlocksPerStep / kMaxLanes / blocks_ * kMaxLanes});
      if (!image_.watched() && HasRoomFor(step)) {
        AddUnchecked(expander, seeds + done, step, out + done);
        done += step;
        continue;
      }
      for (const size_t end = done + step; done < end; ++done) {
        const Status status = Add(expander, seeds[done]);
        if (status == Status::kFull) return done;
        out[done] = static_cast<uint8_t>(status);
      }
    }
    return count;
  }

  bool IsFull() const override { return !HasRoomFor(1); }
  uint64_t Occupied() const override { return set_bits_; }
  std::unique_ptr<Table> EmptyCopy() const override { return std::make_unique<BloomTable>(shape_); }

  void Restore(size_t offset, const uint8_t* bytes, size_t size) override {
    Table::Restore(offset, bytes, size);
    set_bits_ += OnesIn(bytes, size);
  }

  void CopyFrom(const Table& twin) override {
    Table::CopyFrom(twin);
    set_bits_ = twin.Occupied();
  }

  Status Merge(const Table& other) override {
    if (other.image().size() != image_.size()) return Status::kMismatch;
    uint8_t* ours = image_.data();
    const uint8_t* theirs = other.image().data();
    uint64_t gained = 0;
    for (size_t at = 0; at < image_.size(); at += 8) {
      gained += CountOnes(Load64(theirs + at) & ~Load64(ours + at));
    }
    if (gained == 0) return Status::kNo;
    if (set_bits_ + gained > shape_.max_set_bits || count_ + other.count() > max_count_) {
      return Status::kFull;
    }
    image_.WillChange(0, image_.size());
    for (size_t at = 0; at < image_.size(); at += 8) {
      Store64(ours + at, Load64(ours + at) | Load64(theirs + at));
    }
    set_bits_ += gained;
    count_ += other.count();
    return Status::kYes;
  }

 private:
  // Whether `items` adds are certain to be accepted, whatever bits they set.
  bool HasRoomFor(size_t items) const {
    return count_ + items <= max_count_ && set_bits_ + items * shape_.hashes <= shape_.max_set_bits;
  }

  // One branch for them all: each would be a coin toss for an absent item.
  KF_INLINE bool AllSet(const Block* blocks, size_t count) const {
    const uint8_t* table = image_.data();
    uint64_t all = 1;
    ForEachPosition(blocks, count, shape_.bits, [&](uint64_t at) { all &= BitsFrom(table, at); });
    return all != 0;
  }

  KF_INLINE void PrefetchFor(uint64_t word) const {
    Prefetch(image_.data() + (Scale(word, shape_.bits) >> 3));
  }

  // Clears passing[i] unless the positions of blocks[i] are set. Returns how many still pass.
  template <size_t kWords>
  size_t ProbeNear(const Block* blocks, size_t count, uint8_t* passing) const {
    const uint8_t* table = image_.data();
    const uint64_t bits = shape_.bits;
    size_t passed = 0;
    for (size_t i = 0; i < count; ++i) {
      uint64_t pass = passing[i];
      ForEachPosition(blocks + i, kWords, bits, [&](uint64_t at) { pass &= BitsFrom(table, at); });
      passing[i] = static_cast<uint8_t>(pass);
      passed += pass;
    }
    return passed;
  }

  // The same for one word of each block, with its line requested well before it is read.
  size_t ProbeFar(const Block* blocks, size_t word, size_t count, uint8_t* passing) const {
    const size_t lead = std::min(count, 2 * kLeadPositions);
    for (size_t i = 0; i < lead; ++i) PrefetchFor(blocks[i].word[word]);
    size_t passed = 0;
    for (size_t i = 0; i < count; ++i) {
      if (i + lead < count) PrefetchFor(blocks[i + lead].word[word]);
      passing[i] &= BitsFrom(image_.data(), Scale(blocks[i].word[word], shape_.bits));
      passed += passing[i];
    }
    return passed;
  }

  // Bits are set in item order, so a repeat within the batch finds itself present.
  void AddUnchecked(const Expander& expander, const Block* seeds, size_t count, uint8_t* out) {
    // Block b of item i is blocks[b * count + i]. Its words are replaced by their positions.
    Block blocks[kBlocksPerStep];
    std::copy_n(seeds, count, blocks);
    for (size_t b = 1; b < blocks_; ++b) expander.Many(seeds, count, b, blocks + b * count);

    uint8_t* table = image_.data();
    const uint64_t bits = shape_.bits;
    const size_t hashes = hashes_;
    const auto locate = [&](uint64_t& word) {
      word = Scale(word, bits);
      Prefetch(table + (word >> 3));
    };
    const size_t lead = std::min(count, kLeadPositions / hashes + 1);
    for (size_t i = 0; i < lead; ++i) ForEachWord(blocks + i, hashes, count, locate);

    uint64_t gained = 0;
    uint64_t added = 0;
    for (size_t i = 0; i < count; ++i) {
      // Loads for a later item start now, so that memory and the CPU are busy at the same time.
      if (i + lead < count) ForEachWord(blocks + i + lead, hashes, count, locate);
      const uint64_t before = gained;
      ForEachWord(blocks + i, hashes, count,
                  [&](uint64_t position) { gained += SetBit(table, position); });
      const uint8_t is_new = gained != before ? 1 : 0;
      out[i] = is_new;
      added += is_new;
    }
    set_bits_ += gained;
    count_ += added;
  }

  const BloomShape shape_;
  const size_t hashes_;
  const size_t blocks_;
  uint64_t set_bits_ = 0;
};

}  // namespace

std::unique_ptr<Table> MakeBloomTable(const BloomShape& shape) {
  if (shape.bits < 2 || shape.bits > kMaxBits || shape.hashes < 1 || shape.hashes > kMaxHashes) {
    throw std::invalid_argument("Bloom parameters are out of range");
  }
  return std::make_unique<BloomTable>(shape);
}

}  // namespace kf
