// The configuration file of `voxhub serve`. docs/operations.md describes it.
#pragma once

#include <filesystem>

#include "absl/status/statusor.h"
#include "server/rpc/server.h"

namespace voxhub {

// An unknown key is an error. Paths start at the file's folder. `listen` is empty if it is not
// given.
absl::StatusOr<ServerOptions> ReadServerConfig(const std::filesystem::path& path);

}  // namespace voxhub
