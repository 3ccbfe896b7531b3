#include "platform/secret.h"

#include <cstring>
#include <mutex>

#include "platform/bits.h"
#include "platform/pages.h"

namespace kf {
namespace {

// Slots share slabs because locked memory is rationed (often 8 MiB, or 64 KiB in a container).
constexpr size_t kSlabBytes = size_t{16} * 1024;
constexpr size_t kSlotsPerSlab = 21;
constexpr uint32_t kAllFree = (uint32_t{1} << kSlotsPerSlab) - 1;

struct Slab;

struct alignas(kSecretSlotAlignment) Slot {
  uint8_t bytes[kSecretSlotBytes];
  Slab* slab;
};

struct Slab {
  Slot slots[kSlotsPerSlab];
  uint32_t free;  // a bit for each slot
  // Links among the slabs that have a free slot.
  Slab* previous;
  Slab* next;
};
static_assert(sizeof(Slab) <= kSlabBytes);

class Pool {
 public:
  void* Take() {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (open_ == nullptr) {
      uint8_t* pages = MapPages(kSlabBytes, Backing::kAtOnce);
      KeepOutOfSwapAndDumps(pages, kSlabBytes);
      auto* slab = new (pages) Slab{};
      slab->free = kAllFree;
      Link(slab);
    }
    Slab* slab = open_;
    if (slab == spare_) spare_ = nullptr;
    Slot& slot = slab->slots[LowestOne(slab->free)];
    slot.slab = slab;
    slab->free &= slab->free - 1;
    if (slab->free == 0) Unlink(slab);
    return &slot;
  }

  void Give(Slot* slot) {
    const std::lock_guard<std::mutex> lock(mutex_);
    Slab* slab = slot->slab;
    if (slab->free == 0) Link(slab);
    slab->free |= uint32_t{1} << (slot - slab->slots);
    if (slab->free != kAllFree) return;
    if (spare_ == nullptr && users_ > 0) {
      spare_ = slab;
    } else {
      Release(slab);
    }
  }

  void CountUsers(int change) {
    const std::lock_guard<std::mutex> lock(mutex_);
    users_ += change;
    if (users_ > 0 || spare_ == nullptr) return;
    Release(spare_);
    spare_ = nullptr;
  }

 private:
  void Link(Slab* slab) {
    slab->previous = nullptr;
    slab->next = open_;
    if (open_ != nullptr) open_->previous = slab;
    open_ = slab;
  }

  void Unlink(Slab* slab) {
    (slab->previous != nullptr ? slab->previous->next : open_) = slab->next;
    if (slab->next != nullptr) slab->next->previous = slab->previous;
  }

  void Release(Slab* slab) {
    Unlink(slab);
    UnmapPages(reinterpret_cast<uint8_t*>(slab), kSlabBytes);
  }

  std::mutex mutex_;
  Slab* open_ = nullptr;
  Slab* spare_ = nullptr;  // empty, and among the open ones
  int users_ = 0;
};

// Never destroyed: a worker thread may release a key while the process exits. Nor is it on the
// heap, where unloading the addon would leak it.
Pool& ThePool() {
  alignas(Pool) static uint8_t storage[sizeof(Pool)];
  static auto* pool = new (storage) Pool;
  return *pool;
}

}  // namespace

void* TakeSecretSlot() { return ThePool().Take(); }

void SecretSlotWiper::operator()(void* slot) const {
  Wipe(slot, kSecretSlotBytes);
  ThePool().Give(static_cast<Slot*>(slot));
}

SecretPoolUser::SecretPoolUser() { ThePool().CountUsers(1); }
SecretPoolUser::~SecretPoolUser() { ThePool().CountUsers(-1); }

}  // namespace kf
