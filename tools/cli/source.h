#pragma once

#include <filesystem>
#include <memory>

#include <string>

#include "absl/status/statusor.h"
#include "server/rpc/server.h"
#include "tools/cli/commands.h"
#include "tools/viewer/viewer.h"
#include "voxhub/site.h"

namespace voxhub {

// Options for a server, but for its maps.
absl::StatusOr<ServerOptions> OptionsFor(const EngineArguments& engine);

// A map behind a connection. A file gets a server in this process, so that each command has one
// way of working.
struct Source {
  static absl::StatusOr<Source> Open(const SourceArguments& arguments, bool writable = false);
  static absl::StatusOr<Source> OfFile(const std::filesystem::path& file,
                                       const EngineArguments& engine, bool writable = false);
  static absl::StatusOr<Source> InProcess(const ServerOptions& options);

  // Its edits bear the name of this process's user.
  client::Site site() const;

  // Also prints where the page is.
  absl::StatusOr<std::unique_ptr<Viewer>> Show(const PageArguments& page, bool insecure) const;

  // In the format that the extension names.
  absl::Status Export(const std::filesystem::path& file, client::ExportOptions options) const;

  std::unique_ptr<Server> own_server;
  client::Connection connection;
  std::string map;
};

}  // namespace voxhub
