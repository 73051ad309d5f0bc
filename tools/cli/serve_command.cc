

#include "absl/strings/str_format.h"

#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/source.h"
#include "tools/cli/stop_signal.h"

namespace voxhub {

absl::Status RunServe(const ServeArguments& arguments) {
  CatchStopSignals();
  ServerOptions options = OptionsFor(arguments.engine);
  options.data_folder = arguments.data;
  options.listen = arguments.listen;
  ASSIGN_OR_RETURN(const std::unique_ptr<Server> server, Server::Start(options));
  absl::PrintF("Serving the maps in %s on %s\n", arguments.data, server->address());
  absl::PrintF("Using %s\n", server->device());
  AwaitStop();
  absl::PrintF("Storing the open submaps, then stopping\n");
  return absl::OkStatus();
}

}  // namespace voxhub
