#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "gpu/fuser.h"
#include "server/mapping/map.h"

namespace voxhub {

// One robot's submaps: the active one, which it writes and in whose frame it tracks, and the one
// before. Tracking sees both, so a new submap starts with no jump.
class SubmapChain {
 public:
  // `frame` is where the robot's frames are prepared.
  SubmapChain(Map& map, TrajectoryId trajectory, gpu::Device& device,
              const gpu::FramePyramid& frame);

  bool started() const { return active_ != nullptr; }
  // The rest needs a started chain, but for Open and Finish.
  const SubmapRecord& active() const { return active_->record(); }
  SubmapPtr ActiveContent() const { return active_->original(); }

  // What frames are tracked against, in the active submap's frame.
  std::vector<gpu::PlacedVolume> Model() const;
  bool ModelIsEmpty() const;

  // Whether the active submap is full, or the camera has moved on from it.
  bool Outgrown(const Eigen::Isometry3d& submap_T_camera) const;

  enum class Link { kContinuous, kBroken };
  // Finishes the active submap and opens one around the camera, whose pose in it is returned.
  // After a broken link the submap before is not tracked against.
  Eigen::Isometry3d Open(const Eigen::Isometry3d& map_T_camera, Link link);

  // Fuses the prepared frame.
  void Fuse(const Eigen::Isometry3d& submap_T_camera);

  void Finish();

 private:
  Map& map_;
  const TrajectoryId trajectory_;
  gpu::Device& device_;
  const gpu::FramePyramid& frame_;
  gpu::Fuser fuser_;
  std::shared_ptr<SharedSubmap> active_;
  SubmapPtr previous_;
  Eigen::Vector3d start_in_submap_ = Eigen::Vector3d::Zero();
};

}  // namespace voxhub
