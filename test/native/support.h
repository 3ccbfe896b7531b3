#pragma once

#include <memory>
#include <random>
#include <vector>

#include "core/filter.h"
#include "filters/bloom.h"
#include "filters/cuckoo.h"

namespace kf::test {

using Bytes = std::vector<uint8_t>;

inline std::vector<const Kernel*> Kernels() {
  std::vector<const Kernel*> kernels;
  while (const Kernel* kernel = SupportedKernel(kernels.size())) kernels.push_back(kernel);
  return kernels;
}

inline Bytes RandomBytes(size_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  Bytes bytes(size);
  for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random());
  return bytes;
}

inline std::shared_ptr<Filter> NewFilter(std::unique_ptr<Table> table,
                                         uint64_t max_operations = kNoLimit,
                                         const Kernel* kernel = SupportedKernel(0)) {
  return std::make_shared<Filter>(Prf(*kernel, RandomBytes(kMaterialBytes, 0).data()),
                                  std::move(table), 1000, max_operations);
}

inline Status RunNumber(Filter& filter, Verb verb, uint64_t number) {
  return filter.Run(verb, reinterpret_cast<const uint8_t*>(&number), 8, 8, true);
}

// Items [first, first + count), the same as RunNumber's.
inline BatchResult RunNumbers(Filter& filter, Verb verb, uint64_t first, size_t count, Bytes& out) {
  std::vector<uint64_t> numbers(count);
  for (uint64_t& number : numbers) number = first++;
  out.assign(count, 0);
  const auto* data = reinterpret_cast<const uint8_t*>(numbers.data());
  return filter.RunMany(verb, {data, 8 * count, nullptr, 8, count}, out.data(), true);
}

inline Bytes Reveal(Filter& filter) {
  Bytes bytes(filter.byte_length());
  filter.Reveal(0, bytes.data(), bytes.size());
  return bytes;
}

}  // namespace kf::test
