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
                               const Eigen::Isometry3d& volume_T_camera, RangeInterval band,
                               TsdfVolume& volume) {
  const Eigen::Affine3d camera_T_index = volume_T_camera.inverse() * volume.volume_T_index();
  Allocate(device, frame, camera_T_index.inverse(), band, volume);
  if (volume.leaves().empty()) return;

  const FramePyramid::Level& base = frame.levels().front();
  const ListRef<int32_t> slots = selected_.Reset(device, volume.leaves().size());
  device.Run(SelectLeaves{volume.grid(), base.camera, ToTransform(camera_T_index), frame.farthest(),
                          frame.voxel_size_m(), slots});
  const int slot_count = selected_.Count(device);
  device.Run(IntegrateVoxels{.grid = volume.grid(),
                             .slots = slots.items,
                             .slot_count = slot_count,
                             .readings = frame.readings(),
                             .packed_colors = frame.packed_colors(),
                             .camera = base.camera,
                             .camera_T_index = ToTransform(camera_T_index),
                             .noise = frame.noise(),
                             .band = band,
                             .revision = volume.NewRevision(),
                             .frame_weight = frame.weight(),
                             .radial_falloff = RadialFalloff(base.camera)});
  // Fusion only adds to the solids. Bits that are left over cost rays a few steps, and no more.
  constexpr uint32_t kFramesPerRefresh = 16;
  if (volume.revision() % kFramesPerRefresh == 0)
    device.Run(FindNegativeMasks{volume.grid(), slots.items, slot_count});
}

void TsdfIntegrator::Allocate(Device& device, const FramePyramid& frame,
                              const Eigen::Affine3d& index_T_camera, RangeInterval band,
                              TsdfVolume& volume) {
  const FramePyramid::Level& allocation_level = frame.allocation_level();
  const size_t pixels = allocation_level.depth.ref().size();
  device.Run(FindMissingLeaves{
      .grid = volume.grid(),
      .depth = allocation_level.depth.ref(),
      .incidence = frame.allocation_incidence(),
      .camera = allocation_level.camera,
      .index_T_camera = ToTransform(index_T_camera),
      .noise = frame.noise(),
      .band = band,
      .missing = missing_.Reset(device, pixels * FindMissingLeaves::kMaxLeavesPerPixel)});
  std::vector<LeafKey> keys = missing_.Read(device);
  if (keys.empty()) return;
  // Sorting also makes the slots independent of the order in which the elements ran.
  std::ranges::sort(keys);
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  volume.AddLeaves(device, keys);
}

}  // namespace voxhub::gpu
