#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/map/submap.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// Chooses views that cover a submap's surface, greedily, and renders them. `levels` are its grids,
// and `up` is in its frame. `visit` must carve the submap's free space, which the views are to
// cover too.
absl::Status ForEachViewOf(
    gpu::Device& device, const Submap& submap, const std::vector<gpu::HostGrid>& levels,
    const gpu::Camera& camera, const Eigen::Vector3d& up,
    absl::FunctionRef<absl::Status(const Eigen::Isometry3d& submap_T_camera, const FrameImages&)>
        visit);

}  // namespace voxhub
