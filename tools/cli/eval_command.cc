#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/json.h"
#include "tools/evaluation/error_plot.h"
#include "tools/recording/files.h"
#include "tools/recording/poses_source.h"

namespace voxhub {

absl::Status RunEval(const EvalArguments& arguments) {
  if (!arguments.plot.empty() && !absl::EndsWithIgnoreCase(arguments.plot, ".svg")) {
    return Invalid("the plot is written as SVG, so ", arguments.plot, " must end in .svg");
  }
  Console console;
  ASSIGN_OR_RETURN(const Trajectory estimate, ReadPoses(arguments.estimate, console.warn()));
  ASSIGN_OR_RETURN(const Trajectory truth, ReadPoses(arguments.truth, console.warn()));
  ASSIGN_OR_RETURN(const AlignedTrajectories aligned, AlignTrajectories(estimate, truth));
  if (!arguments.plot.empty()) RETURN_IF_ERROR(WriteFile(arguments.plot, PlotError(aligned)));

  const TrajectoryError error = MeasureError(aligned);
  if (arguments.json) {
    absl::PrintF("%s", ToText(ToJson(error)));
    return absl::OkStatus();
  }
  absl::PrintF("poses     %d, along %.2f m\n", error.pose_count, error.path_length_m);
  absl::PrintF("ATE RMSE  %.6f m (median %.6f, max %.6f)\n", error.ate_rmse_m, error.ate_median_m,
               error.ate_max_m);
  absl::PrintF("RPE RMSE  %.6f m and %.4f degrees from pose to pose\n", error.rpe_rmse_m,
               error.rpe_rmse_deg);
  if (error.drift_m_per_m) absl::PrintF("drift     %.6f m per metre\n", *error.drift_m_per_m);
  return absl::OkStatus();
}

}  // namespace voxhub
