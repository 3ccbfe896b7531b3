#include "platform/secret.h"

#include <cstring>
#include <mutex>

#include "platform/bits.h"
#include "platform/pages.h"

namespace kf {
namespace {

// Slots share slabs because locked memory is rationed (often 8 MiB, or 64 KiB in a container).
constexpr size_t kSlabBytes = size_t{16} * 1024;
static_assert(kSecretSlotBytes % kSecretSlotAlignment == 0);

// A free slot holds only the address of the next free one.
struct Pool {
  std::mutex mutex;
  void* free = nullptr;

  void Push(void* slot) {
    std::memcpy(slot, &free, sizeof free);
    free = slot;
  }
};

// Never destroyed: a worker thread may release a key while the process exits.
Pool& ThePool() {
  static auto* pool = new Pool;
  return *pool;
}

}  // namespace

void* TakeSecretSlot() {
  Pool& pool = ThePool();
  const std::lock_guard<std::mutex> lock(pool.mutex);
  if (pool.free == nullptr) {
    uint8_t* slab = MapPages(kSlabBytes, Backing::kAtOnce);
    KeepOutOfSwapAndDumps(slab, kSlabBytes);
    for (size_t at = 0; at + kSecretSlotBytes <= kSlabBytes; at += kSecretSlotBytes) {
      pool.Push(slab + at);
    }
  }
  void* slot = pool.free;
  std::memcpy(&pool.free, slot, sizeof pool.free);
  std::memset(slot, 0, sizeof pool.free);
  return slot;
}

void SecretSlotWiper::operator()(void* slot) const {
  Wipe(slot, kSecretSlotBytes);
  Pool& pool = ThePool();
  const std::lock_guard<std::mutex> lock(pool.mutex);
  pool.Push(slot);
}

}  // namespace kf
