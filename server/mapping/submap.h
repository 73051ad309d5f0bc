#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <span>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "gpu/fuser.h"
#include "gpu/volume.h"
#include "storage/records.h"

namespace voxhub {

// A rigid piece of a map: what one robot saw from within a few metres.
struct Submap {
  // An empty one, with the levels that frames like `frame` need.
  static Submap For(gpu::Device& device, const SubmapRecord& record,
                    const gpu::FramePyramid& frame);

  void Fuse(gpu::Device& device, gpu::Fuser& fuser, const gpu::FramePyramid& frame,
            const Eigen::Isometry3d& submap_T_camera);

  size_t LeafCount() const;
  // In the map frame.
  Eigen::AlignedBox3d Bounds() const;

  SubmapRecord record;
  // Finest first; see gpu::DepthBands.
  std::vector<gpu::Volume> levels;
};

using SubmapPtr = std::shared_ptr<const Submap>;

// Every level of `submaps`. The result is valid while they live.
std::vector<gpu::PlacedVolume> VolumesOf(
    std::span<const SubmapPtr> submaps,
    const Eigen::Isometry3d& frame_T_map = Eigen::Isometry3d::Identity());

}  // namespace voxhub
