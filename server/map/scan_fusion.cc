#include "server/map/scan_fusion.h"

#include <oneapi/tbb/parallel_for.h>

#include <bit>

#include "absl/container/flat_hash_set.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

using Eigen::Vector3f;

// Returns the normal of the finest plane at a point, on the side of `eye`, or else the way to that.
Vector3f NormalOnSurfels(const LidarSurfels& surfels, const Vector3f& point, const Vector3f& eye) {
  for (int level = 0; level + 1 < LidarSurfels::kLevelCount; ++level) {
    const LidarSurfels::Surfel* surfel = surfels.At(point, level);
    if (surfel != nullptr && surfel->shape == LidarSurfels::Surfel::Shape::kPlane)
      return std::copysign(1.0f, surfel->axis.dot(eye - point)) * surfel->axis;
  }
  return (eye - point).normalized();
}

// Returns 0 if the camera does not see the point, which is in its frame.
uint32_t PackedColorAt(const FrameImages& images, const gpu::Camera& camera,
                       const Vector3f& point) {
  constexpr float kHiddenShare = 0.9f;
  const int pixel = PixelOf(camera, point);
  if (pixel < 0) return 0;
  const float depth_m = images.depth_m.pixels[pixel];
  const Rgb color = images.color.pixels[pixel];
  if (color.alpha < UINT8_MAX || (depth_m > 0 && depth_m < kHiddenShare * point.z())) return 0;
  return std::bit_cast<uint32_t>(color);
}

}  // namespace

void ScanFusion::Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner,
                           const ColorView& view, Submap& submap) {
  // A point goes to the finest level whose voxels are wider than its noise and its beam.
  constexpr float kMinVoxelM = 0.03f;
  constexpr float kMinVoxelRad = 0.004f;
  submap.scans.Integrate(scan, submap_T_scanner);
  if (scan.is_planar()) return;

  const Eigen::Isometry3f submap_T_points = submap_T_scanner.cast<float>();
  const bool has_color = !view.images.color.empty();
  const gpu::Camera camera = view.camera.WithWidth(view.images.color.width);
  const Eigen::Isometry3f camera_T_submap = view.submap_T_camera.inverse().cast<float>();
  std::vector<std::vector<Vector3f>> levels;
  absl::flat_hash_set<uint64_t> taken(scan.points.size());
  for (const Vector3f& seen : scan.points) {
    size_t level = 0;
    float voxel_m = voxel_size_m_;
    for (const float least_m = std::max(kMinVoxelM, kMinVoxelRad * seen.norm()); voxel_m < least_m;
         voxel_m *= gpu::kLevelScale)
      ++level;
    const Vector3f point = submap_T_points * seen;
    if (!taken.insert(KeyOfCube(point.array() / voxel_m + gpu::kGridCentre) | level << 60).second)
      continue;
    levels.resize(std::max(levels.size(), level + 1));
    levels[level].push_back(point);
  }
  submap.AddLevels(device_, levels.size(), voxel_size_m_);
  float voxel_m = voxel_size_m_;
  for (size_t level = 0; level < levels.size(); ++level, voxel_m *= gpu::kLevelScale) {
    std::vector<gpu::Surfel> surfels(levels[level].size());
    tbb::parallel_for(size_t{0}, surfels.size(), [&](size_t i) {
      const Vector3f& point = levels[level][i];
      const Vector3f index = point.array() / voxel_m + gpu::kGridCentre;
      const Vector3f normal =
          NormalOnSurfels(submap.scans.lidar, point, submap_T_points.translation());
      surfels[i] = {{index.x(), index.y(), index.z()},
                    {normal.x(), normal.y(), normal.z()},
                    has_color ? PackedColorAt(view.images, camera, camera_T_submap * point) : 0};
    });
    integrator_.Integrate(device_, surfels, submap.levels[level]);
  }
  device_.Wait();
}

void ScanFusion::Carve(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner,
                       Submap& submap) const {
  // Farther away, the rays are too far apart to clear the space between them.
  constexpr double kRangeCells = 60;
  if (scan.is_planar()) return;
  submap.free.cell_m = CellSizeM(voxel_size_m_);
  submap.free.CarveRays(scan.Sample().points, submap_T_scanner, kRangeCells * submap.free.cell_m);
}

}  // namespace voxhub
