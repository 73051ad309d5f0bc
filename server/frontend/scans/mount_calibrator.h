#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/frontend/prepared_frame.h"

namespace voxhub {

// This Kalman filter refines the mount of a scanner against the first camera. Where both see a
// surface, the scan's points must lie on that of the depth image, so it needs no motion and no map.
class MountCalibrator {
 public:
  explicit MountCalibrator(const Scanner& scanner);

  // Returns a new `base_T_scanner`, if the frame tells anything new and the given one is clearly
  // wrong.
  std::optional<Eigen::Isometry3d> Add(const ScanFrame& scan, const CameraFrame& camera,
                                       const Eigen::Isometry3d& base_T_camera,
                                       const Eigen::Isometry3d& local_T_camera);

 private:
  const Eigen::Isometry3d given_;
  Eigen::Isometry3d estimate_;
  Matrix6d information_;
  bool is_significant_ = false;
  std::optional<Eigen::Isometry3d> local_T_last_;
};

}  // namespace voxhub
