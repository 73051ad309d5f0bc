#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <span>

#include "server/map/submap.h"

namespace voxhub {

// This is a box in some other frame.
struct PlacedBox {
  bool Contains(const Eigen::Vector3d& point) const { return box.contains(box_T_frame * point); }

  Eigen::AlignedBox3d box;
  Eigen::Isometry3d box_T_frame = Eigen::Isometry3d::Identity();
};

// Returns a copy of the submap whose TSDF has never seen the box, or none if that is so already.
// What it knows of free space stays.
std::optional<Submap> CutOut(gpu::Device& device, const Submap& submap, const PlacedBox& box);

// Returns a copy whose TSDF has forgotten the free voxels around the points, or none if it has
// none. Their weight would otherwise outvote the few readings of a thing that now stands there.
std::optional<Submap> MakeRoomFor(gpu::Device& device, const Submap& submap,
                                  std::span<const Eigen::Vector3d> points);

}  // namespace voxhub
