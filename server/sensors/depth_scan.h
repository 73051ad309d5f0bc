#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "gpu/sensor_model.h"
#include "gpu/tsdf_decay.h"
#include "server/sensors/camera_model.h"
#include "server/sensors/scan.h"

namespace voxhub {

// A scan is all that one camera saw in a frame, moving or not, at about 80x60 pixels.
struct DepthScan {
  Eigen::Isometry3d local_T_camera;
  gpu::DepthNoise noise;
  // Each is the nearest reading of its pixel, so thin things stay. They are in the camera's frame.
  std::vector<Eigen::Vector3f> points;
  gpu::FreeRangeImage free_range;  // It is empty if the scan is to clear nothing.
  bool is_of_laser = false;
};

// `depth_m` is raw, and has the size of `camera` or a halved one. Farther points are left out.
DepthScan ScanDepth(const Image<float>& depth_m, const gpu::Camera& camera,
                    const gpu::DepthNoise& noise, const CameraModel& model, double range_m);

// Returns a deskewed scan as four cameras would see it, which look along the scanner's x and y
// axes.
std::vector<DepthScan> SplitIntoViews(const Scan& scan, const Eigen::Isometry3d& local_T_scanner,
                                      double range_m);

}  // namespace voxhub
