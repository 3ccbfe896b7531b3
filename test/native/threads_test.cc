#include <doctest/doctest.h>

#include <algorithm>
#include <atomic>
#include <thread>

#include "core/registry.h"
#include "support.h"

namespace kf::test {
namespace {

constexpr size_t kThreads = 4;

// Each thread finds the filter as a worker would.
template <class Work>
void OnThreads(const std::shared_ptr<Filter>& filter, const Work& work) {
  Publish("token", filter, "");
  std::vector<std::thread> threads(kThreads);
  for (size_t i = 0; i < kThreads; ++i) {
    threads[i] = std::thread([&work, i] { work(FindShared("token").filter, i); });
  }
  for (std::thread& thread : threads) thread.join();
}

TEST_CASE("of threads that add the same item, exactly one is told it was new") {
  constexpr size_t kItems = 20000;
  for (const bool bloom : {true, false}) {
    const auto filter =
        NewFilter(bloom ? MakeBloomTable({2000000, 30}) : MakeCuckooTable({5400, 4, 48, 500}));
    std::vector<std::atomic<int>> wins(kItems);
    OnThreads(filter, [&](const auto& shared, size_t thread) {
      Bytes out(kItems);
      if (thread % 2 == 0) RunNumbers(*shared, Verb::kAdd, 0, kItems, out);
      for (size_t i = 0; i < kItems; ++i) {
        wins[i] += thread % 2 == 0 ? out[i] : static_cast<int>(RunNumber(*shared, Verb::kAdd, i));
      }
    });
    CHECK(std::count(wins.begin(), wins.end(), 1) == kItems);
    CHECK(filter->GetState().counters.operations == kThreads * kItems);
  }
}

TEST_CASE("readers, clones and snapshots miss no item while a writer evicts") {
  for (uint64_t round = 0; round < 30; ++round) {
    const auto filter = NewFilter(MakeCuckooTable({200 + round, 4, 32, 5000}));
    Bytes ignored;
    RunNumbers(*filter, Verb::kAdd, 0, 700, ignored);
    std::atomic<bool> full{false};
    std::atomic<size_t> misses{0};
    OnThreads(filter, [&](const std::shared_ptr<Filter>& shared, size_t thread) {
      for (uint64_t next = 1000; thread == 0 && !full; ++next) {
        full = RunNumber(*shared, Verb::kAdd, next) == Status::kFull;
      }
      do {
        auto view = thread == 1 ? shared->Clone() : shared;
        if (thread == 2) {
          Bytes bytes(shared->byte_length());
          FilterSnapshot(shared).Read(bytes.data(), bytes.size());
          view = shared->Clone();
          view->Restore(0, bytes.data(), bytes.size());
        }
        Bytes out;
        RunNumbers(*view, Verb::kHas, 0, 700, out);
        misses += std::count(out.begin(), out.end(), 0);
      } while (!full);
    });
    REQUIRE(misses == 0);
  }
}

TEST_CASE("threads together are served exactly the budget") {
  const auto filter = NewFilter(MakeBloomTable({100000, 4}), 50001);
  std::atomic<size_t> served{0};
  OnThreads(filter, [&](const auto& shared, size_t thread) {
    Bytes out;
    for (BatchResult result{0, Status::kYes}; result.status == Status::kYes;) {
      result = RunNumbers(*shared, thread == 0 ? Verb::kAdd : Verb::kHas, 0, 1 + 7 * thread, out);
      served += result.processed;
    }
  });
  CHECK(served == 50001);
}

TEST_CASE("merges in opposite directions do not deadlock") {
  const auto a = NewFilter(MakeBloomTable({100000, 4}));
  const auto b = a->Clone();
  b->AddThread();
  OnThreads(a, [&](const auto& shared, size_t thread) {
    for (uint64_t i = 0; i < 100; ++i) {
      Filter& from = thread % 2 == 0 ? *shared : *b;
      RunNumber(from, Verb::kAdd, i * kThreads + thread);
      (thread % 2 == 0 ? *b : *shared).Merge(from, true);
    }
  });
  CHECK(Reveal(*a) == Reveal(*b));
}

TEST_CASE("a token goes stale with its filter's last user") {
  auto filter = NewFilter(MakeBloomTable({100, 1}));
  Publish("brief", filter, "described");
  CHECK(FindShared("brief").description == "described");
  filter.reset();
  CHECK(FindShared("brief").filter.use_count() == 0);
}

}  // namespace
}  // namespace kf::test
