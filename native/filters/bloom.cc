#include "filters/bloom.h"

#include <algorithm>
#include <stdexcept>

#include "platform/bits.h"

namespace kf {
namespace {

constexpr uint64_t kMaxBits = uint64_t{1} << 43;
constexpr size_t kMaxHashes = 128;

// Positions that AddMany holds at once.
constexpr size_t kPositionsPerStep = 2048;

// A single query expands this many blocks between early exits; their AES chains overlap.
constexpr size_t kBlocksPerExit = 4;

KF_INLINE unsigned BitAt(const uint8_t* table, uint64_t position) {
  return (Load64(table + (position >> 6) * 8) >> (position & 63)) & 1;
}

// Returns 1 if the bit was clear.
KF_INLINE unsigned SetBit(uint8_t* table, uint64_t position) {
  uint8_t* word = table + (position >> 6) * 8;
  const uint64_t before = Load64(word);
  const uint64_t after = before | uint64_t{1} << (position & 63);
  Store64(word, after);
  return before != after ? 1 : 0;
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
    if (Probe(seed, 0) == 0) return false;
    for (size_t first = 1; first < blocks_; first += kBlocksPerExit) {
      const size_t count = std::min(kBlocksPerExit, blocks_ - first);
      Block blocks[kBlocksPerExit];
      expander.One(seed, first, count, blocks);
      unsigned present = 1;
      for (size_t i = 0; i < count; ++i) present &= Probe(blocks[i], first + i);
      if (present == 0) return false;
    }
    return true;
  }

  Status Add(const Expander& expander, const Block& seed) override {
    if (IsFull()) return Has(expander, seed) ? Status::kNo : Status::kFull;
    Block blocks[kMaxHashes / 2];
    blocks[0] = seed;
    expander.One(seed, 1, blocks_ - 1, blocks + 1);
    uint8_t* table = image_.data();
    const bool watched = image_.watched();
    unsigned gained = 0;
    for (size_t i = 0; i < hashes_; ++i) {
      const uint64_t position = Scale(blocks[i / 2].word[i % 2], shape_.bits);
      if (watched && BitAt(table, position) == 0) image_.WillChange(position >> 3, 1);
      gained += SetBit(table, position);
    }
    set_bits_ += gained;
    count_ += gained != 0 ? 1 : 0;
    return Answer(gained != 0);
  }

  // Probes in rounds of one block per item. Most absent items fall out in the first round, so
  // their other blocks are never computed and their other cache lines never fetched.
  void HasMany(const Expander& expander, const Block* seeds, size_t count,
               uint8_t* out) const override {
    const uint8_t* table = image_.data();
    Block live_seeds[kTileItems];
    Block expanded[kTileItems];
    uint16_t live_items[kTileItems];
    uint64_t positions[2 * kTileItems];
    for (size_t i = 0; i < count; ++i) live_items[i] = static_cast<uint16_t>(i);
    std::memset(out, 0, count);

    size_t live = count;
    for (size_t round = 0; round < blocks_ && live > 0; ++round) {
      if (round > 0) expander.Many(seeds, live, round, expanded);
      Locate(round > 0 ? expanded : seeds, live, round, positions, 2);
      size_t kept = 0;
      for (size_t i = 0; i < live; ++i) {
        live_seeds[kept] = seeds[i];
        live_items[kept] = live_items[i];
        kept += BitAt(table, positions[2 * i]) & BitAt(table, positions[2 * i + 1]);
      }
      live = kept;
      seeds = live_seeds;
    }
    for (size_t i = 0; i < live; ++i) out[live_items[i]] = 1;
  }

  size_t AddMany(const Expander& expander, const Block* seeds, size_t count,
                 uint8_t* out) override {
    for (size_t done = 0; done < count;) {
      const size_t step = std::min(count - done, kPositionsPerStep / (2 * blocks_));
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

  // With an odd number of hashes the last block has one word, which then stands in for both.
  size_t SecondWord(size_t block) const { return 2 * block + 1 < hashes_ ? 1 : 0; }

  unsigned Probe(const Block& words, size_t block) const {
    return BitAt(image_.data(), Scale(words.word[0], shape_.bits)) &
           BitAt(image_.data(), Scale(words.word[SecondWord(block)], shape_.bits));
  }

  // All items' positions are prefetched before any is read, so their cache misses overlap.
  KF_INLINE void Locate(const Block* words, size_t count, size_t block, uint64_t* positions,
                        size_t stride) const {
    const uint8_t* table = image_.data();
    const uint64_t bits = shape_.bits;
    const size_t second = SecondWord(block);
    for (size_t i = 0; i < count; ++i, positions += stride) {
      positions[0] = Scale(words[i].word[0], bits);
      positions[1] = Scale(words[i].word[second], bits);
      Prefetch(table + (positions[0] >> 3));
      Prefetch(table + (positions[1] >> 3));
    }
  }

  // Bits are set in item order, so a repeat within the batch finds itself present.
  void AddUnchecked(const Expander& expander, const Block* seeds, size_t count, uint8_t* out) {
    const size_t stride = 2 * blocks_;
    uint64_t positions[kPositionsPerStep];
    Block expanded[kTileItems];
    for (size_t block = 0; block < blocks_; ++block) {
      if (block > 0) expander.Many(seeds, count, block, expanded);
      Locate(block > 0 ? expanded : seeds, count, block, positions + 2 * block, stride);
    }
    uint8_t* table = image_.data();
    const size_t hashes = hashes_;
    uint64_t gained_in_all = 0;
    uint64_t added = 0;
    for (size_t i = 0; i < count; ++i) {
      unsigned gained = 0;
      for (size_t h = 0; h < hashes; ++h) gained += SetBit(table, positions[i * stride + h]);
      const uint8_t is_new = gained != 0 ? 1 : 0;
      out[i] = is_new;
      added += is_new;
      gained_in_all += gained;
    }
    set_bits_ += gained_in_all;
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
