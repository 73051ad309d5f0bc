#pragma once

#include <Eigen/Geometry>
#include <span>

#include "absl/status/statusor.h"
#include "server/mapping/submap.h"

namespace voxhub {

// The share of a depth image's readings that lie on no surface of the submaps.
absl::StatusOr<double> Novelty(gpu::Device& device, const EncodedImage& depth,
                               const Sensors& sensors, const Eigen::Isometry3d& map_T_camera,
                               std::span<const PlacedSubmap> submaps);

}  // namespace voxhub
