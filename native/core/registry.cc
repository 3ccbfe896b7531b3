#include "core/registry.h"

#include <iterator>
#include <map>
#include <mutex>
#include <utility>

namespace kf {
namespace {

struct Entry {
  std::weak_ptr<Filter> filter;
  std::string description;
};

struct Registry {
  std::mutex mutex;
  std::map<std::string, Entry> entries;
};

// Never destroyed: a worker thread may still look here while the process exits.
Registry& TheRegistry() {
  static auto* registry = new Registry;
  return *registry;
}

}  // namespace

void Publish(const std::string& token, const std::shared_ptr<Filter>& filter,
             std::string description) {
  filter->AddThread();  // for good: anyone may attach at any time from now on
  Registry& registry = TheRegistry();
  const std::lock_guard<std::mutex> lock(registry.mutex);
  for (auto entry = registry.entries.begin(); entry != registry.entries.end();) {
    entry = entry->second.filter.expired() ? registry.entries.erase(entry) : std::next(entry);
  }
  registry.entries[token] = {filter, std::move(description)};
}

Shared FindShared(const std::string& token) {
  Registry& registry = TheRegistry();
  const std::lock_guard<std::mutex> lock(registry.mutex);
  const auto entry = registry.entries.find(token);
  if (entry == registry.entries.end()) return {};
  return {entry->second.filter.lock(), entry->second.description};
}

}  // namespace kf
