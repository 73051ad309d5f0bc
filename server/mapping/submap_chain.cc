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
  std::vector<gpu::PlacedVolume> volumes;
  const auto add = [&volumes](const Submap& submap, const Eigen::Isometry3d& submap_T_local) {
    for (const gpu::Volume& level : submap.levels) {
      if (!level.leaves().empty()) volumes.push_back({&level, submap_T_local.inverse()});
    }
  };
  if (started()) add(*active(), active_T_local_);
  if (previous_) add(*previous_, previous_T_local_);
  return volumes;
}

void SubmapChain::Open(const Eigen::Isometry3d& map_T_local,
                       const Eigen::Isometry3d& local_T_camera, Link link) {
  // A robot that is blind for a whole submap keeps the last one that holds something.
  if (link == Link::kBroken) {
    previous_ = nullptr;
  } else if (started() && active()->LeafCount() > 0) {
    previous_ = active();
    previous_T_local_ = active_T_local_;
  }
  if (started()) Follow(map_T_local);
  Finish();

  start_in_local_ = local_T_camera.translation();
  const double step_m = kOriginStepVoxels * frame_.voxel_size_m();
  const Eigen::Isometry3d map_T_submap(
      Eigen::Translation3d((map_T_local * start_in_local_ / step_m).array().round() * step_m));
  active_ = map_.AddSubmap(
      Submap::For(device_, {.trajectory = trajectory_, .map_T_submap = map_T_submap}, frame_));
  active_T_local_ = map_T_submap.inverse() * map_T_local;
  map_T_local_ = map_T_local;
}

bool SubmapChain::Outgrown(const Eigen::Isometry3d& local_T_camera) const {
  const double travel_m = (local_T_camera.translation() - start_in_local_).norm();
  return travel_m > std::min(kMaxTravelM, kMaxTravelVoxels * map_.voxel_size_m()) ||
         active()->LeafCount() > kMaxLeaves;
}

void SubmapChain::Follow(const Eigen::Isometry3d& map_T_local) {
  // In metres and radians. Less is not worth telling the store and the readers.
  constexpr double kNegligible = 1e-5;
  if ((map_T_local.matrix() - map_T_local_.matrix()).norm() < kNegligible) return;
  map_.MoveSubmap(*active_, map_T_local * active_T_local_.inverse());
  map_T_local_ = map_T_local;
}

void SubmapChain::Fuse(const Eigen::Isometry3d& local_T_camera) {
  active_->Write([&](Submap& submap) {
    submap.Fuse(device_, fuser_, frame_, active_T_local_ * local_T_camera);
  });
}

void SubmapChain::Finish() {
  if (started()) map_.FinishSubmap(*active_);
  active_ = nullptr;
}

}  // namespace voxhub
