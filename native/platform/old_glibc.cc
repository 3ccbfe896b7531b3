// Since glibc 2.32, std::shared_ptr reads this flag from libc to skip atomics in single-threaded
// programs. A private copy that always says no lets a binary built on a new system load on glibc
// 2.28, as Node.js 20 does. Node.js is never single-threaded anyway.
#include <climits>

#if defined(__GLIBC__)
extern "C" {
// NOLINTNEXTLINE(bugprone-reserved-identifier)
__attribute__((visibility("hidden"))) char __libc_single_threaded = 0;
}
#endif
