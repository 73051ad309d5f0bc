// What `map` and `replay` have in common.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/evaluation/trajectory_error.h"
#include "tools/recording/bag.h"
#include "tools/replay/replay.h"

namespace voxhub {

// Reads and checks all input, and writes nothing that lasts.
struct StreamPlan {
  static absl::StatusOr<StreamPlan> Make(const StreamArguments& arguments, Console& console);

  std::vector<Recording> recordings;
  ReplayOptions options;
  std::filesystem::path out;
  bool refine = true;
  std::vector<std::shared_ptr<UnpackedBag>> bags;  // That some of the recordings lie in.
};

struct RobotOutcome {
  std::string name;
  ReplayResult result;
  // As the map has them at the end.
  Trajectory final;
  uint32_t component = 0;
  // If the recording has ground truth.
  std::optional<TrajectoryError> final_error;
  std::optional<TrajectoryError> live_error;
};

// Streams all recordings at once, as one robot each, refines the map, and writes their
// trajectories. A stop signal ends them early.
absl::StatusOr<std::vector<RobotOutcome>> StreamAll(const client::Connection& connection,
                                                    const std::string& map, const StreamPlan& plan,
                                                    Console& console);

// The oldest that holds anything, which is what readers get by default.
uint32_t FirstComponent(const client::MapDescription& map);

void PrintOutcome(const RobotOutcome& outcome);

// What the command returns when all else went well.
absl::Status UnlessStopped();

}  // namespace voxhub
