// Storage for key material: locked in RAM, left out of core dumps, wiped on release.
#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>

namespace kf {

constexpr size_t kSecretSlotBytes = 704;
constexpr size_t kSecretSlotAlignment = 64;

// A zeroed slot. Throws std::bad_alloc.
void* TakeSecretSlot();

struct SecretSlotWiper {
  void operator()(void* slot) const;
};

// While any of these lives, one empty slab of slots is kept for reuse. After the last, none is, so
// that unloading the addon leaves no locked memory behind.
class SecretPoolUser {
 public:
  SecretPoolUser();
  ~SecretPoolUser();
  SecretPoolUser(const SecretPoolUser&) = delete;
  SecretPoolUser& operator=(const SecretPoolUser&) = delete;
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
