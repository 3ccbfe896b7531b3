#include "platform/file_lock.h"

#if defined(_WIN32)
#include "platform/windows_handle.h"
#else
#include <sys/file.h>

#include <cerrno>
#endif

namespace kf {

#if defined(_WIN32)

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
