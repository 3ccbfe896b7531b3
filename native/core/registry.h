// Where a thread finds a filter that another has shared. Tokens are random, so a handle holds no
// address and cannot be guessed or edited into another filter.
#pragma once

#include <memory>
#include <string>

#include "core/filter.h"

namespace kf {

struct Shared {
  std::shared_ptr<Filter> filter;  // null for an unknown token, or once its last user let go
  std::string description;
};

// The registry does not keep the filter alive.
void Publish(const std::string& token, const std::shared_ptr<Filter>& filter,
             std::string description);
Shared FindShared(const std::string& token);

}  // namespace kf
