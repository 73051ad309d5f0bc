#include "server/map/submap.h"

#include <algorithm>
#include <iterator>

namespace voxhub {

void Submap::AddLevels(gpu::Device& device, size_t count, float finest_m) {
  while (levels.size() < count) {
    levels.emplace_back(
        device, levels.empty() ? finest_m : levels.back().voxel_size_m() * gpu::kLevelScale);
  }
}

Submap Submap::For(gpu::Device& device, const gpu::FramePyramid& frame) {
  Submap submap;
  submap.AddLevels(device, gpu::RangeIntervals(frame).size(), frame.voxel_size_m());
  return submap;
}

void Submap::Integrate(gpu::Device& device, gpu::TsdfIntegrator& integrator,
                       const gpu::FramePyramid& frame, const Eigen::Isometry3d& submap_T_camera) {
  AddLevels(device, gpu::RangeIntervals(frame).size(), frame.voxel_size_m());
  integrator.Integrate(device, frame, submap_T_camera, levels);
}

void Submap::Carve(gpu::Device& device, const gpu::FramePyramid& frame,
                   const Eigen::Isometry3d& submap_T_camera) {
  const gpu::FramePyramid::Level& allocation_level = frame.allocation_level();
  Image<float> depth_m(allocation_level.camera.width, allocation_level.camera.height);
  allocation_level.depth.Download(device, depth_m.pixels.data());
  free.cell_m = CellSizeM(frame.voxel_size_m());
  free.Carve(depth_m, allocation_level.camera, frame.noise(), submap_T_camera);
  octree.leaf_m = OctreeLeafM(frame.voxel_size_m());
  octree.Integrate(depth_m, allocation_level.camera, frame.noise(), submap_T_camera);
}

double Submap::Decay(gpu::Device& device, gpu::TsdfDecay& decay,
                     const Eigen::Isometry3d& submap_T_camera, float kept_share) {
  // The finest level goes last, so that one wait gives its area.
  for (size_t i = levels.size(); i-- > 0;) {
    decay.Find(device, submap_T_camera, levels[i]);
    decay.Apply(device, kept_share, levels[i]);
  }
  return levels.empty() ? 0 : decay.FoundAreaM2(device);
}

void Submap::CatchUp(gpu::Device& device, const Submap& source) {
  free = source.free;
  octree = source.octree;
  scans = source.scans;
  for (size_t i = 0; i < source.levels.size(); ++i) {
    if (i == levels.size()) levels.emplace_back(device, source.levels[i].voxel_size_m());
    levels[i].CatchUp(device, source.levels[i]);
  }
  device.Wait();
}

std::vector<gpu::PlacedVolume> Submap::Volumes(const Eigen::Isometry3d& frame_T_submap) const {
  std::vector<gpu::PlacedVolume> volumes;
  for (const gpu::TsdfVolume& level : levels) {
    if (!level.leaves().empty()) volumes.push_back({&level, frame_T_submap});
  }
  return volumes;
}

size_t Submap::LeafCount() const {
  size_t count = 0;
  for (const gpu::TsdfVolume& level : levels) count += level.leaves().size();
  return count;
}

size_t Submap::Bytes() const {
  size_t bytes = scans.Bytes();
  for (const gpu::TsdfVolume& level : levels) bytes += level.Bytes();
  return bytes;
}

SubmapBounds Submap::Measure() const {
  SubmapBounds bounds;
  for (const gpu::TsdfVolume& level : levels) bounds.surface.extend(level.Bounds());
  for (const LaserGrid& grid : scans.lasers) bounds.surface.extend(grid.Bounds());
  bounds.known.extend(bounds.surface).extend(free.Bounds());
  return bounds;
}

std::vector<gpu::HostGrid> Submap::Download(gpu::Device& device) const {
  std::vector<gpu::HostGrid> grids;
  grids.reserve(levels.size());
  for (const gpu::TsdfVolume& level : levels) grids.push_back(level.Download(device));
  return grids;
}

Eigen::Isometry3d LatticePoseNear(const Eigen::Vector3d& point, double voxel_size_m) {
  constexpr double kStepVoxels = 64;
  // The grids have the size in single precision.
  const double step_m = kStepVoxels * static_cast<float>(voxel_size_m);
  return Eigen::Isometry3d(Eigen::Translation3d((point / step_m).array().round() * step_m));
}

std::vector<gpu::PlacedVolume> VolumesOf(std::span<const PlacedSubmap> submaps) {
  std::vector<gpu::PlacedVolume> volumes;
  for (const PlacedSubmap& submap : submaps) {
    std::ranges::copy(submap.grids->Volumes(submap.map_T_submap), std::back_inserter(volumes));
  }
  return volumes;
}

std::vector<PlacedScanLayer> ScanLayersOf(std::span<const PlacedSubmap> submaps) {
  std::vector<PlacedScanLayer> layers;
  for (const auto& [id, map_T_submap, grids] : submaps) {
    if (!grids->scans.empty()) layers.push_back({{grids, &grids->scans}, map_T_submap});
  }
  return layers;
}

}  // namespace voxhub
