#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <span>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "gpu/tsdf_decay.h"
#include "gpu/tsdf_integrator.h"
#include "gpu/tsdf_volume.h"
#include "server/map/bounds.h"
#include "server/map/layers/free_space.h"
#include "server/map/layers/occupancy_octree.h"
#include "server/map/layers/scan_layer.h"
#include "storage/records.h"

namespace voxhub {

// The grids of a rigid piece of a map: what was seen from within a few metres.
struct Submap {
  // An empty one, with the levels that frames like `frame` need.
  static Submap For(gpu::Device& device, const gpu::FramePyramid& frame);

  void AddLevels(gpu::Device& device, size_t count, float finest_m);
  // Adds levels if the frame needs more. Other devices see the result after a wait or a fence.
  void Integrate(gpu::Device& device, gpu::TsdfIntegrator& integrator,
                 const gpu::FramePyramid& frame, const Eigen::Isometry3d& submap_T_camera);
  // For keyframes alone, which see all that other frames do.
  void Carve(gpu::Device& device, const gpu::FramePyramid& frame,
             const Eigen::Isometry3d& submap_T_camera);
  // Carves the free range that `decay` is aimed at. Returns how many square metres of the finest
  // level lie in it.
  double Decay(gpu::Device& device, gpu::TsdfDecay& decay, const Eigen::Isometry3d& submap_T_camera,
               float kept_share);
  // Makes this one, which is empty or an earlier state of `source`, equal to it.
  void CatchUp(gpu::Device& device, const Submap& source);

  // The levels that hold something. They are valid while the submap lives.
  std::vector<gpu::PlacedVolume> Volumes(
      const Eigen::Isometry3d& frame_T_submap = Eigen::Isometry3d::Identity()) const;
  size_t LeafCount() const;
  size_t Bytes() const;
  SubmapBounds Measure() const;
  std::vector<gpu::HostGrid> Download(gpu::Device& device) const;

  // Finest first; see gpu::RangeIntervals.
  std::vector<gpu::TsdfVolume> levels;
  FreeSpace free;
  OccupancyOctree octree;
  ScanLayer scans;
};

using SubmapPtr = std::shared_ptr<const Submap>;

struct PlacedSubmap {
  SubmapId id{};

  Eigen::Isometry3d map_T_submap = Eigen::Isometry3d::Identity();
  SubmapPtr grids;
};

// The pose for a submap around a point of the map. It lines the voxels up with those of others, so
// that merging them blurs nothing.
Eigen::Isometry3d LatticePoseNear(const Eigen::Vector3d& point, double voxel_size_m);

// Those of all `submaps`, in the map.
std::vector<gpu::PlacedVolume> VolumesOf(std::span<const PlacedSubmap> submaps);
// It leaves out those that are empty.
std::vector<PlacedScanLayer> ScanLayersOf(std::span<const PlacedSubmap> submaps);

}  // namespace voxhub
