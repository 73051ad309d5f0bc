#pragma once

#include <Eigen/Geometry>
#include <string>
#include <vector>

#include "server/geometry/se3.h"

namespace voxhub {

// See voxhub.v1.Calibration.
struct Calibration {
  struct Joint {
    int place = 0;  // This is its index in the kinematic tree.
    std::string name;
    double offset = 0;
    double sigma = 0;
    bool frozen = false;
  };

  Eigen::Isometry3d link_T_camera;
  std::vector<Joint> joints;
  Eigen::MatrixXd covariance;
  std::vector<Vector6d> frozen_directions;
  bool enough = false;
  std::string verdict;
  int view_count = 0;
  int landmark_count = 0;
  int tag_count = 0;
  double reprojection_px = 0;
  double wander_rad = 0;
};

}  // namespace voxhub
