#include <cmath>

#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/link.h"
#include "tools/cli/streaming.h"

namespace voxhub {

absl::Status RunReplay(const ReplayArguments& arguments) {
  Console console;
  ASSIGN_OR_RETURN(StreamPlan plan, StreamPlan::Make(arguments.stream, console));
  plan.options.patience = std::chrono::milliseconds(std::llround(1000 * arguments.wait_s));
  ASSIGN_OR_RETURN(const auto connection, Connect(arguments.server));
  plan.options.live = arguments.live;
  plan.options.lossless = arguments.lossless;
  ASSIGN_OR_RETURN(const LinkShape shape, ShapeOf(arguments.shape));
  std::unique_ptr<ShapedLink> link;
  if (!shape.is_plain()) {
    ASSIGN_OR_RETURN(link, ShapedLink::To(connection.address(), shape));
    LinkArguments by_link = arguments.server;
    by_link.address = link->address();
    ASSIGN_OR_RETURN(plan.options.link, Connect(by_link));
  }
  ASSIGN_OR_RETURN(const auto outcomes, StreamAll(connection, arguments.map, plan, console));
  for (const RobotOutcome& outcome : outcomes) PrintOutcome(outcome);
  absl::PrintF("Map '%s' is %s on %s; the trajectory is in %s\n", arguments.map,
               plan.options.localize ? "unchanged" : "stored", connection.address(),
               plan.out.string());
  return UnlessStopped();
}

}  // namespace voxhub
