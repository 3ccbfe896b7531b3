// Calls that take one item. Each nanosecond here is paid per item, so they use Node-API directly.
#include <new>
#include <stdexcept>

#include "binding/methods.h"
#include "core/text.h"
#include "platform/bits.h"

namespace kf {
namespace {

constexpr size_t kStackUnits = 256;

// The string does not fit on the stack.
Status RunLongText(napi_env env, const Resource& target, Verb verb, napi_value text) {
  size_t count = 0;
  napi_get_value_string_utf16(env, text, nullptr, 0, &count);
  if (count > target.filter->max_item_bytes()) return Status::kTooLong;
  std::vector<char16_t> units(count + kTextSlack);
  std::vector<uint8_t> bytes(count * kMaxBytesPerUnit + kTextSlack);
  napi_get_value_string_utf16(env, text, units.data(), count + 1, &count);
  const size_t size = EncodeText(units.data(), count, bytes.data());
  return target.filter->Run(verb, bytes.data(), size, bytes.size(), target.enforce_budget);
}

Status RunBytes(napi_env env, const Resource& target, Verb verb, napi_value array) {
  napi_typedarray_type type = napi_int8_array;
  size_t size = 0;
  void* data = nullptr;
  if (napi_get_typedarray_info(env, array, &type, &size, &data, nullptr, nullptr) != napi_ok ||
      type != napi_uint8_array) {
    throw std::invalid_argument("Expected a string or a Uint8Array");
  }
  return target.filter->Run(verb, static_cast<uint8_t*>(data), size, size, target.enforce_budget);
}

// Strings are read as UTF-16: the UTF-8 getter is slower, and replaces lone surrogates.
KF_INLINE Status RunItem(napi_env env, const Resource& target, Verb verb, napi_value item) {
  char16_t units[kStackUnits + kTextSlack];
  size_t count = 0;
  if (napi_get_value_string_utf16(env, item, units, kStackUnits, &count) != napi_ok) {
    return RunBytes(env, target, verb, item);
  }
  // The getter truncates in silence, keeping one unit for a terminator.
  if (count >= kStackUnits - 1) return RunLongText(env, target, verb, item);
  uint8_t bytes[kStackUnits * kMaxBytesPerUnit + kTextSlack];
  const size_t size = NarrowIfAscii(units, count, bytes) ? count : EncodeText(units, count, bytes);
  return target.filter->Run(verb, bytes, size, sizeof bytes, target.enforce_budget);
}

KF_INLINE const Resource& OpenFilter(Resources& resources, uint32_t id) {
  const Resource* target = resources.Find(id);
  if (target == nullptr || !target->filter) throw std::invalid_argument("Expected an open filter");
  return *target;
}

// (id, item) -> status
template <Verb kVerb>
napi_value RunOne(napi_env env, napi_callback_info info) {
  try {
    size_t argc = 2;
    napi_value argv[2];
    void* resources = nullptr;
    uint32_t id = 0;
    if (napi_get_cb_info(env, info, &argc, argv, nullptr, &resources) != napi_ok ||
        napi_get_value_uint32(env, argv[0], &id) != napi_ok) {
      throw std::invalid_argument("Expected an open filter");
    }
    const Resource& target = OpenFilter(*static_cast<Resources*>(resources), id);
    napi_value status = nullptr;
    napi_create_int32(env, static_cast<int32_t>(RunItem(env, target, kVerb, argv[1])), &status);
    return status;
  } catch (...) {
    ThrowToJavaScript(env);
    return nullptr;
  }
}

// (item). The id comes and the status goes through the mailbox, which spares two Node-API calls.
template <Verb kVerb>
napi_value RunPosted(napi_env env, napi_callback_info info) {
  try {
    size_t argc = 1;
    napi_value item = nullptr;
    void* data = nullptr;
    if (napi_get_cb_info(env, info, &argc, &item, nullptr, &data) != napi_ok) {
      throw std::invalid_argument("Expected an item");
    }
    Resources& resources = *static_cast<Resources*>(data);
    volatile uint32_t* words = resources.mailbox().words;
    if (words == nullptr) throw std::invalid_argument("Expected an open mailbox");
    words[1] = static_cast<uint32_t>(RunItem(env, OpenFilter(resources, words[0]), kVerb, item));
  } catch (...) {
    ThrowToJavaScript(env);
  }
  return nullptr;
}

// (words) -> this thread's mailbox. The first one offered is kept, since a test runner may load the
// facade many times over one addon.
Napi::Value OpenMailbox(const Arguments& args) {
  const napi_env env = args.env();
  const Span<uint32_t> words = args.Offsets(0);
  napi_value buffer = nullptr;
  bool unshared = true;
  napi_get_typedarray_info(env, args[0], nullptr, nullptr, nullptr, &buffer, nullptr);
  napi_is_arraybuffer(env, buffer, &unshared);
  // The pointer outlives this call, and only shared memory can be neither detached nor shrunk.
  if (unshared || words.size < 2) throw std::invalid_argument("Expected two shared words");

  Mailbox& mailbox = args.resources().mailbox();
  if (mailbox.words == nullptr) {
    if (napi_create_reference(env, args[0], 1, &mailbox.array) != napi_ok) throw std::bad_alloc();
    mailbox.words = words.data;
  }
  napi_value array = nullptr;
  napi_get_reference_value(env, mailbox.array, &array);
  return {env, array};
}

}  // namespace

void ExportSingle(Exports& exports) {
  exports.AddRaw("add", RunOne<Verb::kAdd>);
  exports.AddRaw("has", RunOne<Verb::kHas>);
  exports.Add<OpenMailbox>("openMailbox");
  exports.AddRaw("addPosted", RunPosted<Verb::kAdd>);
  exports.AddRaw("hasPosted", RunPosted<Verb::kHas>);
}

}  // namespace kf
