#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "server/service/secret.h"

namespace voxhub {

// Each includes those before it. docs/operations.md says which call needs which.
enum class Permission { kRead, kWrite, kAdmin };
inline constexpr std::array kPermissionNames = {"read", "write", "admin"};

struct Token {
  struct Grant {
    Permission permission = Permission::kRead;
    std::string maps;  // A name, or the start of names and a '*'.
  };

  bool Allows(Permission permission, const std::string& map) const {
    return std::ranges::any_of(grants, [&](const Grant& grant) {
      const std::string_view maps = grant.maps;
      return grant.permission >= permission &&
             (maps.ends_with('*') ? map.starts_with(maps.substr(0, maps.size() - 1)) : map == maps);
    });
  }

  std::string name;  // For the log.
  Secret secret;
  std::vector<Grant> grants;
};

}  // namespace voxhub
