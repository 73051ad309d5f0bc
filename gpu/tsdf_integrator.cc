#include "gpu/tsdf_integrator.h"

#include <algorithm>
#include <cmath>

#include "gpu/to_transform.h"

namespace voxhub::gpu {

namespace {

// A reading in a corner of the image has half the weight of one at its centre.
float RadialFalloff(const Camera& camera) {
  const Float3 corner = camera.Ray(0, 0);
  return 0.5f / std::max(corner.x * corner.x + corner.y * corner.y, 0.01f);
}

}  // namespace

std::vector<RangeInterval> RangeIntervals(const FramePyramid& frame) {
  // Neighbouring bands overlap, so that a surface across their border has no gap.
  constexpr float kOverlap = 0.9f;
  // Less than a leaf, so that allocation misses none.
  constexpr float kMaxAllocationPixelVoxels = 6;

  const float focal_px =
      std::min(frame.allocation_level().camera.fx, frame.allocation_level().camera.fy);

  std::vector<RangeInterval> bands;
  float reached_m = 0;
  for (float voxel_m = frame.voxel_size_m(); reached_m < kMaxDepthM; voxel_m *= kLevelScale) {
    const float by_noise_m =
        frame.noise().DepthAtSigmaM(kMaxTruncationVoxels * voxel_m / kTruncationSigmas);
    const float far_m = std::min(by_noise_m, kMaxAllocationPixelVoxels * voxel_m * focal_px);
    bands.push_back({kOverlap * reached_m, far_m});
    reached_m = far_m;
  }
  return bands;
}

void TsdfIntegrator::Integrate(Device& device, const FramePyramid& frame,
                               const Eigen::Isometry3d& volume_T_camera,
                               std::span<TsdfVolume> levels) {
  const std::vector<RangeInterval> bands = RangeIntervals(frame);
  const FramePyramid::Level& allocation_level = frame.allocation_level();
  const size_t pixels = allocation_level.depth.ref().size();
  missing_.resize(std::max(missing_.size(), bands.size()));
  for (size_t i = 0; i < bands.size(); ++i) {
    const Eigen::Affine3d camera_T_index = volume_T_camera.inverse() * levels[i].volume_T_index();
    device.Run(FindMissingLeaves{
        .grid = levels[i].grid(),
        .depth = allocation_level.depth.ref(),
        .incidence = frame.allocation_incidence(),
        .camera = allocation_level.camera,
        .index_T_camera = ToTransform(camera_T_index.inverse()),
        .noise = frame.noise(),
        .band = bands[i],
        .missing = missing_[i].Reset(device, pixels * FindMissingLeaves::kMaxLeavesPerPixel)});
  }
  std::vector<std::vector<LeafKey>> missing =
      DeviceList<LeafKey>::Read(device, std::span(missing_).first(bands.size()));

  ++frame_count_;
  for (size_t i = 0; i < bands.size(); ++i) {
    // Sorting also makes the slots independent of the order in which the work items ran.
    std::vector<LeafKey>& keys = missing[i];
    std::ranges::sort(keys);
    keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
    if (!keys.empty()) levels[i].AddLeaves(device, keys);
    if (!levels[i].leaves().empty()) Fuse(device, frame, volume_T_camera, bands[i], levels[i]);
  }
}

void TsdfIntegrator::Fuse(Device& device, const FramePyramid& frame,
                          const Eigen::Isometry3d& volume_T_camera, RangeInterval band,
                          TsdfVolume& volume) {
  const Transform camera_T_index = ToTransform(volume_T_camera.inverse() * volume.volume_T_index());
  const Camera& camera = frame.levels().front().camera;
  const ListRef<int32_t> slots = selected_.Reset(device, volume.leaves().size());
  device.Run(SelectLeaves{volume.grid(), camera, camera_T_index, frame.farthest(),
                          frame.voxel_size_m(), slots});
  const LeafList leaves{slots.items, static_cast<int>(volume.leaves().size()), slots.count};
  device.Run(IntegrateVoxels{.grid = volume.grid(),
                             .leaves = leaves,
                             .readings = frame.readings(),
                             .packed_colors = frame.packed_colors(),
                             .camera = camera,
                             .camera_T_index = camera_T_index,
                             .noise = frame.noise(),
                             .band = band,
                             .revision = volume.NewRevision(),
                             .frame_weight = frame.weight(),
                             .radial_falloff = RadialFalloff(camera)});
  // Fusion only adds to the masks. Bits that are left over cost rays a few steps, and no more.
  constexpr uint32_t kFramesPerRefresh = 16;
  if (frame_count_ % kFramesPerRefresh == 0) device.Run(FindNegativeMasks{volume.grid(), leaves});
}

}  // namespace voxhub::gpu
