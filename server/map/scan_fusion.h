#pragma once

#include <Eigen/Geometry>

#include "gpu/surfel_integrator.h"
#include "server/map/submap.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// This is what a camera saw along with a scan.
struct ColorView {
  const FrameImages& images;
  gpu::Camera camera;  // It may be larger than the images.
  Eigen::Isometry3d submap_T_camera;
};

// This class adds deskewed scans to submaps: to their scan layers, and a lidar's to the TSDF too.
class ScanFusion {
 public:
  ScanFusion(gpu::Device& device, double voxel_size_m)
      : device_(device), voxel_size_m_(static_cast<float>(voxel_size_m)) {}

  // The view colours a lidar's points, and its images may be empty.
  void Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner, const ColorView& view,
                 Submap& submap);
  // Marks the space that a lidar has seen through. It is for keyframes alone.
  void Carve(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner, Submap& submap) const;

 private:
  gpu::Device& device_;
  const float voxel_size_m_;
  gpu::SurfelIntegrator integrator_;
};

}  // namespace voxhub
