// The configuration file of `voxhub serve`. docs/operations.md describes it.
#pragma once

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"
#include "server/rpc/server.h"

namespace voxhub {

struct ServerConfig {
  ServerOptions server{.listen = ""};
  std::string metrics;  // HOST:PORT, or empty.
};

// An unknown key is an error. Paths start at the file's folder. `listen` is empty if it is not
// given.
absl::StatusOr<ServerConfig> ReadServerConfig(const std::filesystem::path& path);

}  // namespace voxhub
