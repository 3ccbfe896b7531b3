// Advisory locks on a whole file, which the system drops when the file is closed. They belong to
// one opening of the file, so they keep out other threads of this process too.
#pragma once

#include <cstdint>

namespace kf {

// lib/engine/engine.ts has the same numbers.
enum class LockOutcome : uint8_t { kLocked = 0, kBusy = 1, kNoLocks = 2 };

// Never waits. It first lets go of any lock that `fd` holds. `fd` is the host's descriptor.
LockOutcome TryLockFile(int fd, bool exclusive);

}  // namespace kf
