// What Node.js itself cannot do with a file.
#include <algorithm>
#include <climits>
#include <stdexcept>
#include <utility>

#include "binding/methods.h"
#include "platform/file_lock.h"

namespace kf {
namespace {

int Descriptor(const Arguments& args, size_t index) {
  const uint64_t fd = args.Integer(index);
  if (fd > INT_MAX) throw std::out_of_range("No such file descriptor");
  return static_cast<int>(fd);
}

// (fd, 1 for an exclusive lock) -> outcome
Napi::Value Lock(const Arguments& args) {
  const LockOutcome outcome = TryLockFile(Descriptor(args, 0), args.Integer(1) != 0);
  return Napi::Number::New(args.env(), static_cast<double>(outcome));
}

// (owner, fd)
Napi::Value OpenMapping(const Arguments& args) {
  Resource resource;
  resource.mapping = std::make_shared<const Mapping>(Descriptor(args, 1));
  return args.Adopt(std::move(resource));
}

// (mapping id, offset, out) -> how many bytes there were
Napi::Value ReadMapping(const Arguments& args) {
  const std::shared_ptr<const Mapping> mapping = args.OpenMapping(0);
  const size_t offset = std::min(args.Size(1), mapping->size());
  const Span<uint8_t> out = args.Bytes(2);
  const size_t size = std::min(out.size, mapping->size() - offset);
  std::copy_n(mapping->data() + offset, size, out.data);
  return Napi::Number::New(args.env(), static_cast<double>(size));
}

// (id, mapping id, offset)
Napi::Value Borrow(const Arguments& args) {
  args.UnsharedFilter(0).Borrow(args.OpenMapping(1), args.Size(2));
  return args.env().Undefined();
}

}  // namespace

void ExportFiles(Exports& exports) {
  exports.Add<Lock>("lockFile");
  exports.Add<OpenMapping>("openMapping");
  exports.Add<ReadMapping>("readMapping");
  exports.Add<Borrow>("borrow");
}

}  // namespace kf
