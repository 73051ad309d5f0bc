#pragma once

#include <memory>
#include <vector>

#include "server/map/layers/laser_grid.h"
#include "server/map/layers/lidar_surfels.h"
#include "server/map/layers/submap_layer.h"

namespace voxhub {

// This layer has what scans are registered to. A laser's is all that the map has of it, since a
// TSDF cannot hold a surface of which only one line was seen.
struct ScanLayer final : SubmapLayer {
  static constexpr LayerId kId = kScanLayer;

  void Update(const LayerInput& input) override { *this = *input.scans; }
  void Encode(GridRecord& record) const override;
  absl::Status Decode(PartReader read, double voxel_size_m) override;
  size_t Bytes() const override;

  // The scan is deskewed.
  void Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner);
  // If a laser is still in a plane of the submap before, its grid here starts in that very plane,
  // so that a flat floor does not bend from submap to submap.
  void ContinuePlane(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner,
                     const ScanLayer& before, const Eigen::Isometry3d& submap_T_before);
  // Removes what lies at the points that pass the test, and returns whether there was any.
  bool Erase(absl::FunctionRef<bool(const Eigen::Vector3d&)> test);
  bool empty() const { return lasers.empty() && lidar.Bytes() == 0; }

  std::vector<LaserGrid> lasers;  // Each is of another plane.
  LidarSurfels lidar;
};

struct PlacedScanLayer {
  std::shared_ptr<const ScanLayer> layer;
  Eigen::Isometry3d frame_T_submap;
};

}  // namespace voxhub
