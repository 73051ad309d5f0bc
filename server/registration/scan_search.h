#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "server/map/layers/scan_layer.h"

namespace voxhub {

// A scan search finds a scan in scan layers, seen from above. Of a lidar it takes the walls and the
// poles. The frame of the layers must be about level.
class ScanSearch {
 public:
  // The scan is deskewed, and `frame_T_scanner` tells its tilt and its height.
  ScanSearch(const Scan& scan, const Eigen::Isometry3d& frame_T_scanner);

  void Add(const PlacedScanLayer& placed);

  // Both return the scanner's poses that fit best, to a cell. The first searches around the pose
  // that was given.
  std::vector<Eigen::Isometry3d> Near(double reach_m, double reach_rad) const;
  std::vector<Eigen::Isometry3d> Anywhere() const;

 private:
  std::vector<Eigen::Isometry3d> Within(const Eigen::Vector2f& centre, double reach_m,
                                        double reach_rad, float min_score) const;

  const bool is_planar_;
  const Eigen::Isometry3d frame_T_scanner_;
  const float cell_m_;
  // Both have the frame's axes, and the scanner as their origin.
  std::vector<Eigen::Vector2f> scan_;
  std::vector<Eigen::Vector2f> map_;
};

}  // namespace voxhub
