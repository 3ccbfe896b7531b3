#include "platform/pages.h"

#include <new>

#if defined(_WIN32)
#include <windows.h>
#else
#include <sys/mman.h>
#endif

namespace kf {

#if defined(_WIN32)

uint8_t* MapPages(size_t size, Backing /*backing*/) {
  void* pages = VirtualAlloc(nullptr, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
  if (pages == nullptr) throw std::bad_alloc();
  return static_cast<uint8_t*>(pages);
}

void UnmapPages(uint8_t* pages, size_t /*size*/) { VirtualFree(pages, 0, MEM_RELEASE); }

// Large pages on Windows need a privilege that services rarely hold.
void PreferHugePages(uint8_t* /*pages*/, size_t /*size*/) {}

void KeepOutOfSwapAndDumps(uint8_t* pages, size_t size) { VirtualLock(pages, size); }

#else

uint8_t* MapPages(size_t size, [[maybe_unused]] Backing backing) {
  int flags = MAP_PRIVATE | MAP_ANON;
#if defined(MAP_POPULATE)
  if (backing == Backing::kAtOnce) flags |= MAP_POPULATE;
#endif
  void* pages = mmap(nullptr, size, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (pages == MAP_FAILED) throw std::bad_alloc();  // NOLINT(performance-no-int-to-ptr)
  return static_cast<uint8_t*>(pages);
}

void UnmapPages(uint8_t* pages, size_t size) { munmap(pages, size); }

void PreferHugePages([[maybe_unused]] uint8_t* pages, [[maybe_unused]] size_t size) {
#if defined(MADV_HUGEPAGE)
  madvise(pages, size, MADV_HUGEPAGE);
#endif
}

void KeepOutOfSwapAndDumps(uint8_t* pages, size_t size) {
  mlock(pages, size);
#if defined(MADV_DONTDUMP)
  madvise(pages, size, MADV_DONTDUMP);
#elif defined(MADV_NOCORE)
  madvise(pages, size, MADV_NOCORE);
#endif
}

#endif

}  // namespace kf
