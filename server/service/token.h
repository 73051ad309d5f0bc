#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "server/service/secret.h"

namespace voxhub {

// Each includes those before it. docs/operations.md says which call needs which.
enum class Right { kRead, kWrite, kAdmin };
inline constexpr std::array kRightNames = {"read", "write", "admin"};

struct Token {
  struct Grant {
    Right right = Right::kRead;
    std::string maps;  // A name, or the start of names and a '*'.
  };

  bool Allows(Right right, const std::string& map) const {
    return std::ranges::any_of(grants, [&](const Grant& grant) {
      const std::string_view maps = grant.maps;
      return grant.right >= right &&
             (maps.ends_with('*') ? map.starts_with(maps.substr(0, maps.size() - 1)) : map == maps);
    });
  }

  std::string name;  // For the log.
  Secret secret;
  std::vector<Grant> grants;
};

}  // namespace voxhub
