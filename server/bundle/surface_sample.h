#pragma once

#include <Eigen/Geometry>

namespace voxhub {

// This is a depth reading, as CameraModel takes it, and the normal of the plane that it lies on.
struct SurfaceSample {
  // Returns the point as the nominal camera has it, with no calibration.
  Eigen::Vector3d RawPoint() const {
    return Eigen::Vector3d(reading.x(), reading.y(), 1) * reading.z();
  }

  Eigen::Vector3d reading;
  Eigen::Vector3d normal;
};

}  // namespace voxhub
