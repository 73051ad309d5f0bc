// What a robot carries. See voxhub.v1.Sensors.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "gpu/camera.h"
#include "gpu/lens.h"
#include "gpu/sensor_model.h"
#include "storage/camera_calibration.h"
#include "storage/scanner.h"

namespace voxhub {

struct ColorCamera {
  gpu::Camera camera;
  gpu::Lens lens;
  Eigen::Isometry3d camera_T_color = Eigen::Isometry3d::Identity();
};

// One depth camera, and what is mounted with it.
struct Sensors {
  // The body is the base, or the camera where there is none.
  Eigen::Isometry3d body_T_camera() const {
    return base_T_camera.value_or(Eigen::Isometry3d::Identity());
  }
  // The first is this one.
  const Sensors& CameraAt(size_t place) const { return place == 0 ? *this : others.at(place - 1); }
  Sensors& CameraAt(size_t place) { return place == 0 ? *this : others.at(place - 1); }

  gpu::Camera camera;
  double depth_units_per_m = 1000;
  std::optional<Eigen::Isometry3d> base_T_camera;
  std::optional<Eigen::Isometry3d> camera_T_imu;
  gpu::CameraKind kind = gpu::CameraKind::kStructuredLight;
  gpu::DepthNoise noise;
  gpu::Lens lens;
  std::optional<ColorCamera> color;
  std::shared_ptr<const std::vector<uint8_t>> body_mask;  // Null, or one for each pixel.
  // These come from the robot's options, and are kept so that a rebuild filters as tracking did.
  float min_range_m = 0;
  float max_range_m = gpu::kMaxDepthM;
  float min_brightness = 16;
  bool registers_color = true;
  bool self_calibrates = true;

  // Self-calibration starts from the first, and has come to the second. It also replaces `noise`,
  // unless the user gave that.
  CameraCalibration initial_calibration;
  std::optional<CameraCalibration> calibration;
  bool noise_is_given = false;

  // Only a robot's first camera has these.
  std::vector<Sensors> others;
  std::vector<Scanner> scanners;
  // Without a camera, this describes one that sits at the first scanner and whose images are blank.
  bool has_camera = true;
};

}  // namespace voxhub
