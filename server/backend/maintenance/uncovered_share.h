#pragma once

#include <Eigen/Geometry>
#include <span>

#include "gpu/low_res_frame.h"
#include "server/map/submap.h"

namespace voxhub {

// The share of a depth image's readings that lie on no surface of the submaps.
double UncoveredShare(gpu::Device& device, const gpu::LowResFrame& frame,
                      const Eigen::Isometry3d& map_T_camera, std::span<const PlacedSubmap> submaps);

}  // namespace voxhub
