#pragma once

#include <Eigen/Geometry>
#include <string>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

// Where a submap has anything.
struct SubmapBounds {
  SubmapBounds In(const Eigen::Isometry3d& frame_T_submap) const;

  Eigen::AlignedBox3d surface;
  // That, its free space, its cameras and its origin. It is never empty.
  Eigen::AlignedBox3d known{Eigen::Vector3d::Zero()};
};

std::string EncodeBounds(const SubmapBounds& bounds);
absl::StatusOr<SubmapBounds> DecodeBounds(absl::string_view bytes);

}  // namespace voxhub
