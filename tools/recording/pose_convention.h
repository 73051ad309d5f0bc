#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <string>

#include "absl/status/statusor.h"

namespace voxhub {

// This says what the poses of a file mean. By default they are the optical frame's in the map, in
// metres, with the quaternion's w last.
struct PoseConvention {
  // Takes the words of --pose-convention.
  static absl::StatusOr<PoseConvention> Parse(const std::string& words);
  std::string Words() const;

  // Returns `map_T_camera`. Poses of the base need `base_T_camera`.
  Eigen::Isometry3d Apply(Eigen::Isometry3d pose,
                          const std::optional<Eigen::Isometry3d>& base_T_camera) const;

  // The letters say where x, y and z point: right or left, down or up, forward or back.
  std::string axes = "RDF";
  std::string unit = "m";
  bool is_inverse = false;
  bool has_w_first = false;
  bool is_of_base = false;
};

}  // namespace voxhub
