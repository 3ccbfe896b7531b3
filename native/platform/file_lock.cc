#include "platform/file_lock.h"

#if defined(_WIN32)
#include <windows.h>
#else
#include <sys/file.h>

#include <cerrno>
#endif

namespace kf {

#if defined(_WIN32)

namespace {

// Descriptors belong to the host's C runtime, which need not be the one linked here.
HANDLE HandleOf(int fd) {
  const HMODULE library = GetModuleHandleW(L"libnode.dll");
  const FARPROC found =
      GetProcAddress(library != nullptr ? library : GetModuleHandleW(nullptr), "uv_get_osfhandle");
  if (found == nullptr) return nullptr;
  return reinterpret_cast<HANDLE (*)(int)>(reinterpret_cast<void (*)()>(found))(fd);
}

}  // namespace

LockOutcome TryLockFile(int fd, bool exclusive) {
  const HANDLE file = HandleOf(fd);
  OVERLAPPED start{};
  start.OffsetHigh = MAXLONG;  // far past any data, since these locks would keep readers from it
  UnlockFileEx(file, 0, 1, 0, &start);
  const DWORD flags = LOCKFILE_FAIL_IMMEDIATELY | (exclusive ? LOCKFILE_EXCLUSIVE_LOCK : 0);
  if (LockFileEx(file, flags, 0, 1, 0, &start) != 0) return LockOutcome::kLocked;
  return GetLastError() == ERROR_LOCK_VIOLATION ? LockOutcome::kBusy : LockOutcome::kNoLocks;
}

#else

LockOutcome TryLockFile(int fd, bool exclusive) {
  flock(fd, LOCK_UN);
  if (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0) return LockOutcome::kLocked;
  return errno == EWOULDBLOCK || errno == EINTR ? LockOutcome::kBusy : LockOutcome::kNoLocks;
}

#endif

}  // namespace kf
