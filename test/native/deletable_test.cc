#include "filters/deletable.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <atomic>
#include <thread>

#include "support.h"

namespace kf::test {
namespace {

// Fills the table past refusal, with repeats, and then deletes just what it stored, in one batch.
void CheckFillAndEmpty(const CuckooShape& shape, const Kernel* kernel) {
  const auto filter = NewFilter(MakeDeletableTable(shape), kNoLimit, kernel);
  std::vector<uint64_t> stored;
  for (uint64_t i = 0; i < shape.buckets * shape.slots + 10; ++i) {
    const Bytes before = Reveal(*filter);
    const uint64_t item = i % 3 == 0 ? i / 9 : i;
    if (RunNumber(*filter, Verb::kAdd, item) <= Status::kYes) {
      stored.push_back(item);
    } else {
      REQUIRE(Reveal(*filter) == before);
    }
  }
  const auto looped = filter->Clone();
  FilterSnapshot snapshot(filter);
  const auto delete_all = [&](size_t first, size_t count) {
    Bytes out(count);
    const auto* data = reinterpret_cast<const uint8_t*>(stored.data() + first);
    filter->RunMany(Verb::kDelete, {data, 8 * count, nullptr, 8, count}, out.data(), true);
    return static_cast<size_t>(std::count(out.begin(), out.end(), 1));
  };
  const size_t half = stored.size() / 2;
  REQUIRE(delete_all(0, half) == half);
  Bytes saved(filter->byte_length());
  snapshot.Read(saved.data(), saved.size());
  REQUIRE(saved == Reveal(*looped));
  for (size_t i = 0; i < half; ++i) RunNumber(*looped, Verb::kDelete, stored[i]);
  REQUIRE(Reveal(*filter) == Reveal(*looped));
  REQUIRE(delete_all(half, stored.size() - half) == stored.size() - half);
  REQUIRE(delete_all(0, stored.size()) == 0);
  REQUIRE(Reveal(*filter) == Bytes(filter->byte_length()));
}

TEST_CASE("a deletable table undoes refused adds and gives back all it stored, in every layout") {
  for (const Kernel* kernel : Kernels()) {
    for (uint64_t tag_bits = 4; tag_bits <= 64; ++tag_bits) {
      for (const uint64_t slots : {1, 2, 4, 8}) {
        for (const uint64_t buckets : {1, 16, 19}) {
          CheckFillAndEmpty({buckets, slots, tag_bits, tag_bits - 3}, kernel);
        }
      }
    }
  }
}

TEST_CASE("a reader misses no item while other threads add, are refused, and delete") {
  const auto filter = NewFilter(MakeDeletableTable({100, 4, 40, 200}));
  Bytes ignored;
  RunNumbers(*filter, Verb::kAdd, 0, 300, ignored);
  filter->AddThread();
  std::atomic<int> writers{2};
  const auto write = [&](uint64_t first) {
    Bytes out;
    for (uint64_t round = 0; round < 300; ++round) {
      const size_t stored = RunNumbers(*filter, Verb::kAdd, first + round, 200, out).processed;
      RunNumbers(*filter, Verb::kDelete, first + round, stored, out);
    }
    --writers;
  };
  std::thread one(write, 1000);
  std::thread other(write, 2000);
  size_t misses = 0;
  for (Bytes out; writers > 0; misses += std::count(out.begin(), out.end(), 0)) {
    RunNumbers(*filter, Verb::kHas, 0, 300, out);
  }
  one.join();
  other.join();
  CHECK(misses == 0);
  CHECK(filter->GetState().counters.count == 300);
}

}  // namespace
}  // namespace kf::test
