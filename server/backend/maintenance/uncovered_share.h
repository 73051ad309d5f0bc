#pragma once

#include <Eigen/Geometry>
#include <span>

#include "server/map/submap.h"

namespace voxhub {

// The share of a depth image's readings that lie on no surface of the submaps.
double UncoveredShare(gpu::Device& device, const Image<float>& depth_m, const Sensors& sensors,
                      const Eigen::Isometry3d& map_T_camera, std::span<const PlacedSubmap> submaps);

}  // namespace voxhub
