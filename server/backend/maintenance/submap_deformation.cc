#include "server/backend/maintenance/submap_deformation.h"

#include <algorithm>
#include <cmath>

#include "server/geometry/se3.h"

namespace voxhub {

SubmapDeformation::SubmapDeformation(const std::vector<KeyframeEntry>& keyframes,
                                     const graph::MapGraph& graph) {
  for (const auto& [pose, features] : keyframes) {
    controls_.push_back({pose.frame, pose.submap_T_camera,
                         graph.PoseOf(pose.frame) * pose.submap_T_camera.inverse()});
  }
}

// Frames with like views were tracked against the same errors of the submap, and so share their
// correction. What one keyframe's has beyond that is mostly the noise of its own image.
Eigen::Isometry3d SubmapDeformation::MapFromCamera(const PoseRecord& pose) const {
  // Of a Gaussian: a few keyframes each way.
  constexpr double kWidthM = 0.2;
  constexpr double kNegligibleWeight = 1e-3;
  const auto own = std::ranges::find(controls_, pose.frame, &ControlPoint::keyframe);
  if (own != controls_.end()) return Normalized(own->map_T_submap * pose.submap_T_camera);
  const auto distance_m = [&pose](const ControlPoint& control) {
    return PoseDistanceM(control.submap_T_camera, pose.submap_T_camera);
  };
  const ControlPoint& nearest = *std::ranges::min_element(controls_, {}, distance_m);
  const Eigen::Isometry3d map_T_camera = nearest.map_T_submap * pose.submap_T_camera;
  const double least = std::pow(distance_m(nearest) / kWidthM, 2);
  Vector6d motion = Vector6d::Zero();
  double total = 0;
  for (const ControlPoint& control : controls_) {
    const double weight = std::exp(least - std::pow(distance_m(control) / kWidthM, 2));
    if (weight < kNegligibleWeight) continue;
    motion += weight * Local(map_T_camera.inverse() * control.map_T_submap * pose.submap_T_camera);
    total += weight;
  }
  return Normalized(map_T_camera * Retract(motion / total));
}

}  // namespace voxhub
