#include "server/imports/viewpoints.h"

#include <algorithm>
#include <map>
#include <numeric>

#include "gpu/mesh_processing.h"
#include "gpu/mesher.h"
#include "gpu/raycaster.h"
#include "proto/status/macros.h"
#include "server/map/layers/cells.h"

namespace voxhub {
namespace {

struct Target {
  Eigen::Vector3d point;
  Eigen::Vector3d normal;
  double clearance_m = 0;
  bool is_seen = false;
};

// Returns one point of the surface for each cell of a coarse lattice.
std::vector<Target> TargetsOf(gpu::Device& device, const gpu::TsdfVolume& volume) {
  constexpr int kSpacingVoxels = 16;
  std::vector<int32_t> slots(volume.leaves().size());
  std::iota(slots.begin(), slots.end(), 1);
  const gpu::Mesh mesh = gpu::Mesher(device).Triangulate(device, volume, slots);
  const std::vector<gpu::Float3> normals = gpu::VertexNormals(mesh);
  std::map<std::array<int, 4>, Target> cells;
  for (size_t i = 0; i < normals.size(); ++i) {
    const gpu::Float3& p = mesh.vertices[i].position;
    const Eigen::Vector3d point(p.x, p.y, p.z);
    const Eigen::Vector3d normal(normals[i].x, normals[i].y, normals[i].z);
    const CellIndex cell = CellAt(point, kSpacingVoxels * volume.voxel_size_m());
    int axis = 0;
    normal.cwiseAbs().maxCoeff(&axis);
    cells
        .try_emplace({cell.x(), cell.y(), cell.z(), normal[axis] < 0 ? axis + 3 : axis},
                     Target{point, Eigen::Vector3d::Zero()})
        .first->second.normal += normal;
  }
  std::vector<Target> targets;
  targets.reserve(cells.size());
  for (const auto& [cell, target] : cells)
    targets.push_back({target.point, target.normal.normalized()});
  return targets;
}

// Returns how far the target's normal leads before it meets a surface.
double ClearanceM(const gpu::HostGridReader& reader, double voxel_m, const Target& target,
                  double max_m) {
  for (int step = 2; step * voxel_m < max_m; ++step) {
    const Eigen::Array3i index =
        (target.point / voxel_m + step * target.normal).array().round().cast<int>() +
        gpu::kGridCentre;
    if (index.minCoeff() < 0 || index.maxCoeff() >= gpu::kGridSide) return step * voxel_m;
    const gpu::Int3 voxel{index.x(), index.y(), index.z()};
    const uint32_t* leaf = reader.LeafAt(voxel);
    if (leaf != nullptr && gpu::DistanceOf(leaf[gpu::LeafOffset(voxel)]) < 0) return step * voxel_m;
  }
  return max_m;
}

Eigen::Isometry3d LookingAlong(const Eigen::Vector3d& eye, const Eigen::Vector3d& ahead,
                               const Eigen::Vector3d& up) {
  const Eigen::Vector3d right =
      ahead.cross(up).norm() > 0.1 ? ahead.cross(up).normalized() : ahead.unitOrthogonal();
  Eigen::Isometry3d pose{Eigen::Translation3d(eye)};
  pose.linear() << right, ahead.cross(right), ahead;
  return pose;
}

// Returns how many targets the view sees that none saw before.
int MarkSeen(const gpu::Camera& camera, const Eigen::Isometry3d& submap_T_camera,
             const Image<float>& depth_m, double voxel_m, std::vector<Target>& targets) {
  constexpr double kMaxRangeVoxels = 200;
  constexpr double kSlackVoxels = 4;
  const Eigen::Isometry3d camera_T_submap = submap_T_camera.inverse();
  int count = 0;
  for (Target& target : targets) {
    const Eigen::Vector3d p = camera_T_submap * target.point;
    if (target.is_seen || p.z() < gpu::kMinDepthM || p.z() > kMaxRangeVoxels * voxel_m) continue;
    const auto x = static_cast<int>(std::lround(camera.fx * p.x() / p.z() + camera.cx));
    const auto y = static_cast<int>(std::lround(camera.fy * p.y() / p.z() + camera.cy));
    target.is_seen = x >= 0 && y >= 0 && x < camera.width && y < camera.height &&
                     std::abs(depth_m.at(x, y) - p.z()) < kSlackVoxels * voxel_m;
    count += target.is_seen ? 1 : 0;
  }
  return count;
}

}  // namespace

absl::Status ForEachViewOf(
    gpu::Device& device, const Submap& submap, const std::vector<gpu::HostGrid>& levels,
    const gpu::Camera& camera, const Eigen::Vector3d& up,
    absl::FunctionRef<absl::Status(const Eigen::Isometry3d& submap_T_camera, const FrameImages&)>
        visit) {
  constexpr int kMaxTries = 200;
  constexpr int kMinNewTargets = 8;
  constexpr double kMinOpenM = 1;
  const double voxel_m = levels.front().voxel_size_m;
  // A camera stands between its target and the next surface, and no farther than this.
  const double max_clearance_m = std::clamp(150 * voxel_m, 1.0, 6.0);
  const bool has_color =
      std::ranges::any_of(levels.front().colors, [](uint32_t color) { return color != 0; });
  const gpu::HostGridReader reader(levels.front());
  std::vector<Target> targets = TargetsOf(device, submap.levels.front());
  for (Target& target : targets)
    target.clearance_m = ClearanceM(reader, voxel_m, target, max_clearance_m);
  // Robots look at walls, so those come first among the open places.
  std::ranges::stable_sort(targets, std::greater(), [&up](const Target& target) {
    return target.clearance_m * (std::abs(target.normal.dot(up)) < 0.5 ? 1.5 : 1);
  });

  gpu::Raycaster raycaster(device, camera);
  const auto render = [&](const Target& target, double share, double side) {
    const Eigen::Isometry3d submap_T_camera = LookingAlong(
        target.point + share * target.clearance_m * target.normal, side * target.normal, up);
    raycaster.Render(device, submap.Volumes(), submap_T_camera);
    return std::pair(submap_T_camera,
                     FrameImages{raycaster.DownloadDepth(device),
                                 has_color ? raycaster.DownloadColor(device) : Image<Rgb>()});
  };
  bool has_any = false;
  for (int tries = 0; const Target& target : targets) {
    if (target.is_seen || target.clearance_m < 4 * gpu::kMinDepthM || ++tries > kMaxTries) continue;
    for (const double side : {-1, 1}) {
      const auto [pose, images] = render(target, 0.5, side);
      if (MarkSeen(camera, pose, images.depth_m, voxel_m, targets) < (has_any ? kMinNewTargets : 1))
        continue;
      RETURN_IF_ERROR(visit(pose, images));
      has_any = true;
    }
  }
  // Views that cover the surfaces still leave gaps in the space between them.
  for (int tries = 0; const Target& target : targets) {
    const auto is_free = [&](double share) {
      return submap.free.IsFree(target.point + share * target.clearance_m * target.normal);
    };
    if (!has_any || target.clearance_m < kMinOpenM || (is_free(0.25) && is_free(0.5)) ||
        ++tries > kMaxTries)
      continue;
    const auto [pose, images] = render(target, 0.9, -1);
    RETURN_IF_ERROR(visit(pose, images));
  }
  return absl::OkStatus();
}

}  // namespace voxhub
