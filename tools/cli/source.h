#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/rpc/server.h"
#include "tools/cli/commands.h"
#include "voxhub/connection.h"

namespace voxhub {

// A map behind a connection. A file gets a server in this process, so that each command has one
// way of working.
struct Source {
  // With a server and no map's name, `map` is empty.
  static absl::StatusOr<Source> Open(const SourceArguments& arguments, bool writable = false);
  static absl::StatusOr<Source> InProcess(const ServerOptions& options);

  // In the format that the extension names.
  absl::Status Export(const std::filesystem::path& file,
                      const std::optional<Eigen::AlignedBox3d>& region, uint32_t component) const;

  std::unique_ptr<Server> own_server;
  client::Connection connection;
  std::string map;
};

}  // namespace voxhub
