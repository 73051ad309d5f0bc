#pragma once

#include <Eigen/Geometry>

#include "absl/status/status.h"

namespace voxhub {

// This is a 3D lidar or a 2D laser. The fields are those of voxhub.v1.Scanner.
struct Scanner {
  // The numbers are those of voxhub.v1.Scanner.Kind, and are stored.
  enum class Kind { kLidar = 0, kLaser = 1 };

  absl::Status Validate() const;

  Kind kind = Kind::kLidar;
  Eigen::Isometry3d base_T_scanner = Eigen::Isometry3d::Identity();
  double min_range_m = 0;
  double max_range_m = 100;
  bool deskewed = false;
  double min_angle_rad = 0;
  double max_angle_rad = 0;
  int beam_count = 0;
  double sweep_s = 0;
};

}  // namespace voxhub
