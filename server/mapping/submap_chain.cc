#include "server/mapping/submap_chain.h"

#include <algorithm>

namespace voxhub {
namespace {

// Tracking drifts little over this distance, so that a submap can be taken as rigid...
constexpr double kMaxTravelM = 3;
// ...and with fine voxels, this keeps what the camera sees inside the grid.
constexpr double kMaxTravelVoxels = 500;
// 160 MB. Bounds the work for a frame, which looks at every leaf.
constexpr size_t kMaxLeaves = 40'000;
// Origins on this lattice line the voxels of all submaps up, so that merging blurs nothing.
constexpr double kOriginStepVoxels = 64;

}  // namespace

SubmapChain::SubmapChain(Map& map, TrajectoryId trajectory, gpu::Device& device,
                         const gpu::FramePyramid& frame)
    : map_(map), trajectory_(trajectory), device_(device), frame_(frame) {}

std::vector<gpu::PlacedVolume> SubmapChain::Model() const {
  std::vector<SubmapPtr> submaps = {ActiveContent()};
  if (previous_) submaps.push_back(previous_);
  return VolumesOf(submaps, active().map_T_submap.inverse());
}

bool SubmapChain::ModelIsEmpty() const { return !previous_ && ActiveContent()->LeafCount() == 0; }

bool SubmapChain::Outgrown(const Eigen::Isometry3d& submap_T_camera) const {
  const double travel_m = (submap_T_camera.translation() - start_in_submap_).norm();
  return travel_m > std::min(kMaxTravelM, kMaxTravelVoxels * map_.voxel_size_m()) ||
         ActiveContent()->LeafCount() > kMaxLeaves;
}

Eigen::Isometry3d SubmapChain::Open(const Eigen::Isometry3d& map_T_camera, Link link) {
  const bool continues = link == Link::kContinuous && started() && ActiveContent()->LeafCount() > 0;
  previous_ = continues ? ActiveContent() : nullptr;
  Finish();

  const double step_m = kOriginStepVoxels * frame_.voxel_size_m();
  const Eigen::Isometry3d map_T_submap(
      Eigen::Translation3d((map_T_camera.translation() / step_m).array().round() * step_m));
  active_ = map_.AddSubmap(
      Submap::For(device_, {.trajectory = trajectory_, .map_T_submap = map_T_submap}, frame_));
  Eigen::Isometry3d submap_T_camera = map_T_submap.inverse() * map_T_camera;
  start_in_submap_ = submap_T_camera.translation();
  return submap_T_camera;
}

void SubmapChain::Fuse(const Eigen::Isometry3d& submap_T_camera) {
  active_->Write([&](Submap& submap) { submap.Fuse(device_, fuser_, frame_, submap_T_camera); });
}

void SubmapChain::Finish() {
  if (started()) map_.FinishSubmap(*active_);
  active_ = nullptr;
}

}  // namespace voxhub
