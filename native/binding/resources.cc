#include "binding/resources.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace kf {
namespace {

constexpr int64_t kOverheadBytes = 1024;
constexpr int64_t kSweepEveryBytes = int64_t{8} * 1024 * 1024;
// V8 starts a collection once 64 MiB have been reported since the last.
constexpr int64_t kPromptingBytes = int64_t{72} * 1024 * 1024;

// A snapshot may come to hold a copy of its table. More than it takes to prompt a collection would
// only make that a blocking one.
int64_t WeightOf(const Resource& resource) {
  if (resource.filter) return static_cast<int64_t>(resource.filter->byte_length());
  if (!resource.snapshot) return 0;
  return std::min(kPromptingBytes, static_cast<int64_t>(resource.snapshot->byte_length()));
}

}  // namespace

// Owns the table too: when a thread ends, finalizers run in no set order.
struct Resources::Ticket {
  std::shared_ptr<Resources> resources;
  uint32_t id;
};

uint32_t Resources::Adopt(Napi::Env env, napi_value owner, Resource resource) {
  const int64_t size = kOverheadBytes + WeightOf(resource);
  adopted_since_sweep_ += size;
  if (adopted_since_sweep_ > kSweepEveryBytes + static_cast<int64_t>(slots_.size()) * 256) {
    ReleaseCollected(env);
  }

  if (free_ids_.empty()) {
    slots_.emplace_back();
    free_ids_.reserve(slots_.capacity());  // so that Finalize never allocates
    free_ids_.push_back(static_cast<uint32_t>(slots_.size() - 1));
  }
  const uint32_t id = free_ids_.back();
  auto ticket = std::make_unique<Ticket>(Ticket{shared_from_this(), id});
  napi_ref weak = nullptr;
  if (napi_add_finalizer(env, owner, ticket.get(), Finalize, nullptr, &weak) != napi_ok) {
    throw std::invalid_argument("The owner must be an object");
  }
  static_cast<void>(ticket.release());  // now Finalize's
  free_ids_.pop_back();
  slots_[id] = {std::move(resource), weak, size};
  int64_t total = 0;
  napi_adjust_external_memory(env, size, &total);
  return id;
}

void Resources::Release(napi_env env, uint32_t id) {
  if (id >= slots_.size()) return;
  slots_[id].resource = {};
  const int64_t reported = std::exchange(slots_[id].reported, 0);
  int64_t total = 0;
  if (reported != 0) napi_adjust_external_memory(env, -reported, &total);
}

void Resources::PromptCollection(napi_env env) {
  int64_t total = 0;
  napi_adjust_external_memory(env, kPromptingBytes, &total);
  napi_adjust_external_memory(env, -kPromptingBytes, &total);
}

// Node-API defers finalizers to the event loop, so a synchronous loop that drops filters would
// never free one. A weak reference, though, is cleared by the collection itself.
void Resources::ReleaseCollected(Napi::Env env) {
  adopted_since_sweep_ = 0;
  for (uint32_t id = 0; id < slots_.size(); ++id) {
    if (slots_[id].reported == 0) continue;
    const Napi::HandleScope scope(env);
    napi_value owner = nullptr;
    if (napi_get_reference_value(env, slots_[id].owner, &owner) == napi_ok && owner == nullptr) {
      Release(env, id);
    }
  }
}

void Resources::Finalize(napi_env env, void* data, void* /*hint*/) {
  const std::unique_ptr<Ticket> ticket(static_cast<Ticket*>(data));
  Resources& resources = *ticket->resources;
  resources.Release(env, ticket->id);
  napi_delete_reference(env, std::exchange(resources.slots_[ticket->id].owner, nullptr));
  resources.free_ids_.push_back(ticket->id);
}

}  // namespace kf
