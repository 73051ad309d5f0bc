// The errors of Sturm et al. (IROS 2012), computed as the evo package does by default.
#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {

// Poses of the same moments, the estimate moved rigidly to fit the truth best.
struct AlignedTrajectories {
  Trajectory estimate;
  Trajectory truth;
};

// Pairs each pose of the shorter trajectory with the other's nearest within 10 ms.
absl::StatusOr<AlignedTrajectories> AlignTrajectories(const Trajectory& estimate,
                                                      const Trajectory& truth);

struct TrajectoryError {
  size_t pose_count = 0;
  double path_length_m = 0;  // Of the truth.
  // Absolute: of each position.
  double ate_rmse_m = 0;
  double ate_median_m = 0;
  double ate_max_m = 0;
  // Relative: of the motion from each pose to the next.
  double rpe_rmse_m = 0;
  double rpe_rmse_deg = 0;
  // The RMS error of the motion over each metre of the path, if it is that long.
  std::optional<double> drift_m_per_m;
};

TrajectoryError MeasureError(const AlignedTrajectories& aligned);

}  // namespace voxhub
