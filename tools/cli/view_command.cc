#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/source.h"
#include "tools/cli/stop_signal.h"

namespace voxhub {

absl::Status RunView(const ViewArguments& arguments) {
  SourceArguments wanted = arguments.source;
  if (wanted.file.empty() && wanted.server.address.empty()) wanted.server.address = kDefaultAddress;
  ASSIGN_OR_RETURN(const Source source, Source::Open(wanted, arguments.page.may_edit));
  CatchStopSignals();
  ASSIGN_OR_RETURN(const std::unique_ptr<Viewer> viewer,
                   source.Show(arguments.page, wanted.server.insecure));
  AwaitStop();
  return absl::OkStatus();
}

}  // namespace voxhub
