#include <doctest/doctest.h>

#include <algorithm>
#include <functional>

#include "support.h"

namespace kf::test {
namespace {

void CheckBatchEqualsLoop(const std::function<std::unique_ptr<Table>()>& make,
                          const Kernel* kernel) {
  const auto looped = NewFilter(make());
  const auto batched = NewFilter(make(), kNoLimit, kernel);
  Bytes out;
  const size_t processed = RunNumbers(*batched, Verb::kAdd, 0, 700, out).processed;
  for (size_t i = 0; i < processed; ++i) {
    REQUIRE(RunNumber(*looped, Verb::kAdd, i) == Answer(out[i] != 0));
  }
  if (processed < 700) REQUIRE(RunNumber(*looped, Verb::kAdd, processed) == Status::kFull);
  REQUIRE(Reveal(*looped) == Reveal(*batched->Clone()));
  RunNumbers(*batched, Verb::kHas, 0, 900, out);
  for (size_t i = 0; i < out.size(); ++i) {
    REQUIRE(RunNumber(*looped, Verb::kHas, i) == Answer(out[i] != 0 || i < processed));
  }
}

// Each kernel brings its own build of the tables' loops.
void CheckBatchEqualsLoop(const std::function<std::unique_ptr<Table>()>& make) {
  for (const Kernel* kernel : Kernels()) CheckBatchEqualsLoop(make, kernel);
}

TEST_CASE("a Bloom batch equals the loop for every hash count") {
  for (uint64_t hashes = 1; hashes <= 128; ++hashes) {
    for (const uint64_t bits : {uint64_t{2}, 63 + hashes, 1001 * hashes}) {
      CheckBatchEqualsLoop([&] { return MakeBloomTable({bits, hashes, bits / 3}); });
    }
  }
}

TEST_CASE("a cuckoo batch equals the loop for every slot layout") {
  for (uint64_t tag_bits = 4; tag_bits <= 64; ++tag_bits) {
    for (const uint64_t slots : {1, 2, 4, 8}) {
      for (const uint64_t buckets : {1, 32, 37}) {
        CheckBatchEqualsLoop([&] { return MakeCuckooTable({buckets, slots, tag_bits, 50}); });
      }
    }
  }
}

TEST_CASE("a large Bloom table, which is probed another way, answers batches as single calls") {
  Bytes dense = RandomBytes(5000000, 1);
  const Bytes more = RandomBytes(dense.size(), 2);
  for (const bool denser : {false, true}) {
    for (size_t i = 0; denser && i < dense.size(); ++i) dense[i] |= more[i];
    for (uint64_t hashes = 1; hashes <= 9; ++hashes) {
      const auto filter = NewFilter(MakeBloomTable({8 * dense.size(), hashes}));
      filter->Restore(0, dense.data(), dense.size());
      Bytes out;
      RunNumbers(*filter, Verb::kAdd, 0, 900, out);
      RunNumbers(*filter, Verb::kHas, 0, 3001, out);
      for (size_t i = 0; i < out.size(); ++i) {
        REQUIRE(out[i] == (i < 900 || RunNumber(*filter, Verb::kHas, i) == Status::kYes ? 1 : 0));
      }
    }
  }
}

TEST_CASE("a Bloom batch answers as single calls for any mix of present and absent items") {
  std::mt19937_64 random(3);
  const Bytes half_set = RandomBytes(5000000, 1);
  for (const Kernel* kernel : Kernels()) {
    for (const size_t size : {size_t{50000}, half_set.size()}) {
      const auto filter = NewFilter(MakeBloomTable({8 * size, 13}), kNoLimit, kernel);
      filter->Restore(0, half_set.data(), size);
      Bytes out;
      RunNumbers(*filter, Verb::kAdd, 0, 1000, out);
      for (uint64_t percent = 0; percent <= 100; ++percent) {
        std::vector<uint64_t> numbers(1 + random() % 700);
        for (uint64_t& n : numbers) n = random() % 100 < percent ? random() % 1000 : random();
        const auto* data = reinterpret_cast<const uint8_t*>(numbers.data());
        out.assign(numbers.size(), 2);
        filter->RunMany(Verb::kHas, {data, 8 * out.size(), nullptr, 8, out.size()}, out.data(),
                        true);
        for (size_t i = 0; i < out.size(); ++i) {
          REQUIRE(out[i] ==
                  (numbers[i] < 1000 || RunNumber(*filter, Verb::kHas, numbers[i]) == Status::kYes
                       ? 1
                       : 0));
        }
      }
    }
  }
}

TEST_CASE("shapes out of range are refused") {
  CHECK_THROWS_AS(MakeBloomTable({1, 1}), std::invalid_argument);
  CHECK_THROWS_AS(MakeBloomTable({100, 129}), std::invalid_argument);
  CHECK_THROWS_AS(MakeCuckooTable({0, 4, 8, 1}), std::invalid_argument);
  CHECK_THROWS_AS(MakeCuckooTable({1, 3, 8, 1}), std::invalid_argument);
  CHECK_THROWS_AS(MakeCuckooTable({1, 4, 65, 1}), std::invalid_argument);
}

TEST_CASE("a batch stops at its first bad offset, wherever that is") {
  const auto filter = NewFilter(MakeBloomTable({1000, 3}));
  const Bytes data(3000);
  for (uint32_t bad = 1; bad < 600; ++bad) {
    for (const uint32_t value : {0U, 3001U, UINT32_MAX, bad + 1002}) {
      std::vector<uint32_t> offsets(601);
      for (uint32_t i = 0; i < offsets.size(); ++i) offsets[i] = i;
      offsets[bad + 1] = value;
      const PackedItems items{data.data(), data.size(), offsets.data(), 0, 600};
      const Status expected = value == bad + 1002 ? Status::kTooLong : Status::kBadOffsets;
      Bytes out(600);
      const BatchResult result = filter->RunMany(Verb::kHas, items, out.data(), true);
      const CopiedItems copy(items, 1000);
      REQUIRE((result.processed == bad && result.status == expected));
      REQUIRE((copy.view().count == bad && copy.status() == expected));
    }
  }
}

TEST_CASE("offsets that rise evenly and wrap around 2^32 are refused") {
  const Bytes data(3000);
  for (const uint32_t step : {1U, 1U << 20, 1U << 24, UINT32_MAX}) {
    for (const uint32_t last : {0U, 100U, 3000U}) {
      std::vector<uint32_t> offsets(kTileItems + 1);
      for (uint32_t i = 0; i <= kTileItems; ++i) offsets[kTileItems - i] = last - i * step;
      TileReader reader({data.data(), data.size(), offsets.data(), 0, kTileItems},
                        Filter::kMaxItemBytes);
      const bool honest = step == 1 && last >= kTileItems;
      CHECK(reader.Next().count == (honest ? kTileItems : 0));
      CHECK(reader.status() == (honest ? Status::kYes : Status::kBadOffsets));
    }
  }
}

TEST_CASE("items of megabytes are read up to the limit and refused past it") {
  constexpr uint32_t kLimit = 3 << 20;
  const Bytes data(2 * kLimit + 6);
  const std::vector<uint32_t> offsets = {0, 5, 5 + kLimit, 6 + 2 * kLimit};
  TileReader whole({data.data(), data.size(), offsets.data(), 0, 2}, kLimit);
  CHECK(whole.Next().Start(2) == 5 + kLimit);
  CHECK(whole.status() == Status::kYes);
  TileReader stopped({data.data(), data.size(), offsets.data(), 0, 3}, kLimit);
  CHECK(stopped.Next().count == 2);
  CHECK(stopped.status() == Status::kTooLong);
}

TEST_CASE("a snapshot keeps its bytes through few adds, many adds and a merge") {
  for (const size_t adds : {10, 150000}) {
    for (const bool bloom : {true, false}) {
      const auto filter =
          NewFilter(bloom ? MakeBloomTable({5000001, 7}) : MakeCuckooTable({40001, 4, 37, 500}));
      Bytes out;
      RunNumbers(*filter, Verb::kAdd, 0, 1000, out);
      const Bytes before = Reveal(*filter);
      FilterSnapshot snapshot(filter);
      Bytes read(before.size());
      const size_t first = snapshot.Read(read.data(), Snapshot::kChunkBytes);
      RunNumbers(*filter, Verb::kAdd, 1000, adds, out);
      const auto other = filter->Clone();
      RunNumbers(*other, Verb::kAdd, 1000000, 100, out);
      CHECK(filter->Merge(*other, true) == (bloom ? Status::kYes : Status::kMismatch));
      snapshot.Read(read.data() + first, read.size() - first);
      CHECK(read == before);
      CHECK(Reveal(*filter) != before);
    }
  }
}

TEST_CASE("a secret slot is wiped before it is used again") {
  using Slot = std::array<uint8_t, kSecretSlotBytes>;
  auto secret = MakeSecret<Slot>();
  secret->fill(0xaa);
  const void* address = secret.get();
  secret.reset();
  auto* again = static_cast<uint8_t*>(TakeSecretSlot());
  CHECK(again == address);
  CHECK(std::count(again, again + kSecretSlotBytes, 0) == kSecretSlotBytes);
  SecretSlotWiper()(again);
}

}  // namespace
}  // namespace kf::test
