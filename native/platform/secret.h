// Storage for key material: locked in RAM, left out of core dumps, wiped on release.
#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>

namespace kf {

constexpr size_t kSecretSlotBytes = 768;
constexpr size_t kSecretSlotAlignment = 64;

// A zeroed slot. Throws std::bad_alloc.
void* TakeSecretSlot();

struct SecretSlotWiper {
  void operator()(void* slot) const;
};

template <class T>
using Secret = std::unique_ptr<T, SecretSlotWiper>;

template <class T>
Secret<T> MakeSecret() {
  static_assert(sizeof(T) <= kSecretSlotBytes);
  static_assert(alignof(T) <= kSecretSlotAlignment);
  static_assert(std::is_trivially_destructible_v<T>);
  return Secret<T>(new (TakeSecretSlot()) T);
}

}  // namespace kf
