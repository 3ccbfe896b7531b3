#include "core/stack.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <atomic>
#include <string>
#include <thread>

#include "core/ascii.h"
#include "core/digits.h"
#include "support.h"

namespace kf::test {
namespace {

TEST_CASE("lanes with different keys give each key's own seed, reading no further than allowed") {
  for (const Kernel* kernel : Kernels()) {
    std::vector<Prf> prfs;
    PrfList list;
    for (uint64_t i = 0; i < kMaxKeyLanes; ++i) {
      prfs.emplace_back(*kernel, RandomBytes(kMaterialBytes, i).data());
      list.Add(prfs.back());
    }
    for (size_t size = 0; size <= 50; ++size) {
      const Bytes item = RandomBytes(size, size);
      for (size_t lanes = 1; lanes <= kMaxKeyLanes; ++lanes) {
        std::vector<Block> seeds(lanes);
        list.Seed(kMaxKeyLanes - lanes, lanes, item.data(), size, size, seeds.data());
        for (size_t i = 0; i < lanes; ++i) {
          Block alone{};
          prfs[kMaxKeyLanes - lanes + i].Seed(item.data(), size, size, &alone);
          CHECK(std::memcmp(&alone, &seeds[i], sizeof alone) == 0);
        }
      }
    }
  }
}

TEST_CASE("threads that race on a stack win each item once, until it is retired") {
  constexpr size_t kItems = 20000;
  for (const bool refreshes : {true, false}) {
    const auto older = NewFilter(MakeBloomTable({2000000, 30}));
    Bytes ignored;
    RunNumbers(*older, Verb::kAdd, 0, kItems / 4, ignored);
    Stack stack({NewFilter(MakeBloomTable({2000001, 30})), older}, refreshes, kNoLimit);
    stack.AddThread();
    std::vector<uint64_t> numbers(kItems);
    for (size_t i = 0; i < kItems; ++i) numbers[i] = i * 7919 % kItems;
    const auto* data = reinterpret_cast<const uint8_t*>(numbers.data());
    const PackedItems items{data, 8 * kItems, nullptr, 8, kItems};

    Bytes batch(kItems);
    Bytes found(kItems);
    BatchResult added{};
    BatchResult asked{};
    std::thread adder([&] { added = stack.RunMany(Verb::kAdd, items, batch.data()); });
    std::thread asker([&] { asked = stack.RunMany(Verb::kHas, items, found.data()); });
    Bytes single(kItems);
    for (size_t i = 0; i < kItems / 2; ++i) {
      single[i] = static_cast<uint8_t>(stack.Run(Verb::kAdd, data + 8 * i, 8, 8));
    }
    stack.Retire();
    const StackCounters counters = stack.counters();
    adder.join();
    asker.join();

    uint64_t wins = 0;
    size_t wrong = 0;
    for (size_t i = 0; i < std::max(kItems / 2, added.processed); ++i) {
      wins += batch[i] + single[i];
      wrong += batch[i] + single[i] != (numbers[i] < kItems / 4 ? 0 : 1) ? 1 : 0;
    }
    CHECK(wrong == 0);
    CHECK(counters.count == wins);
    CHECK(counters.operations == kItems / 2 + added.processed + asked.processed);
    CHECK(stack.Run(Verb::kHas, data, 8, 8) == Status::kRetired);
  }
}

TEST_CASE("the longest integers stay within their room") {
  const std::vector<int64_t> values(5, INT64_MIN);
  std::vector<uint32_t> ends(values.size());
  Bytes out(kMaxDigitBytes * values.size());
  CHECK(WriteIntegers(values.data(), values.size(), ends.data(), out.data()) == values.size());
  CHECK(std::string(out.begin() + ends[3], out.begin() + ends[4]) == "-9223372036854775808");
}

TEST_CASE("normalising ASCII stays within its slack, whatever the ends") {
  for (uint64_t seed = 0; seed < 4000; ++seed) {
    const size_t size = seed % 100;
    Bytes text = RandomBytes(size + kAsciiStep, seed);
    const std::string alphabet = seed % 3 == 0 ? "0aF9" : "0aF .";
    for (size_t i = 0; i < size; ++i) text[i] = alphabet[text[i] % alphabet.size()];
    const auto half = static_cast<uint32_t>(size / 4 * 2);
    std::vector<uint32_t> ends = {0, half, static_cast<uint32_t>(size)};
    NormalizeAsciiItems(text.data(), size, ends.data(), ends.size(), seed / 100 % 32);
    CHECK((std::is_sorted(ends.begin(), ends.end()) && ends.back() <= size));
  }
}

}  // namespace
}  // namespace kf::test
