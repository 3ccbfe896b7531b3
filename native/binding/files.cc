// What Node.js itself cannot do with a file.
#include <climits>
#include <stdexcept>

#include "binding/methods.h"
#include "platform/file_lock.h"

namespace kf {
namespace {

// (fd, 1 for an exclusive lock) -> outcome
Napi::Value Lock(const Arguments& args) {
  const uint64_t fd = args.Integer(0);
  if (fd > INT_MAX) throw std::out_of_range("No such file descriptor");
  const LockOutcome outcome = TryLockFile(static_cast<int>(fd), args.Integer(1) != 0);
  return Napi::Number::New(args.env(), static_cast<double>(outcome));
}

}  // namespace

void ExportFiles(Exports& exports) { exports.Add<Lock>("lockFile"); }

}  // namespace kf
