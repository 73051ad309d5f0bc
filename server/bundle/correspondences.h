#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "server/bundle/raw_frame.h"
#include "server/geometry/se3.h"
#include "server/sensors/camera_model.h"

namespace voxhub {

// A corner is a point of the colour image whose patch can be found again, and the surface under it.
struct Corner {
  Eigen::Vector2d ray;
  SurfaceSample surface;
};

// This is a corner of one frame, the host, as it was tracked into another, the target.
struct CornerMatch {
  Corner host;
  Eigen::Vector2d target_ray;
  Eigen::Matrix2d covariance;  // It belongs to `target_ray`, and is long along an edge.
};

// This is a surface of the host, and a reading of the target that lies on it.
struct SurfaceMatch {
  SurfaceSample host;
  Eigen::Vector3d target_reading;
};

// Correspondences hold raw measurements alone, so they stay true as the estimates change.
struct Correspondences {
  std::vector<CornerMatch> corners;
  std::vector<SurfaceMatch> surfaces;
  std::vector<SurfaceMatch> contours;
  // The surfaces and the contours do not observe these motions of the target.
  std::vector<Vector6d> degenerate_directions;
  int expected_corners = 0;     // So many were looked for.
  bool needs_contours = false;  // The surfaces alone leave a direction degenerate.
};

// These are the estimates by which two frames are compared.
struct PairEstimate {
  CameraModel host;
  CameraModel target;
  Eigen::Isometry3d target_T_host;
};

// Returns the point where the ray of a colour pixel meets the plane of a surface.
inline Eigen::Vector3d PointOn(const SurfaceSample& surface, const Eigen::Vector2d& ray,
                               const CameraModel& model) {
  const double depth_m = surface.reading.z();
  const Eigen::Vector3d near = model.ColorPoint(ray, depth_m);
  return near * (surface.normal.dot(model.DepthPoint(surface.reading)) / surface.normal.dot(near));
}

}  // namespace voxhub
