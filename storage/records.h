// What a map is made of. Keyframes and poses are the truth; grids can be rebuilt from them.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "gpu/vector_math.h"
#include "proto/codecs/image.h"

namespace voxhub {

// Both count from 1 within a map.
enum class TrajectoryId : uint32_t {};
enum class SubmapId : uint32_t {};

// The numbers are those of voxhub.v1.TrackingState, and are stored.
enum class TrackingState { kTracking = 1, kOdometryOnly = 2, kLost = 3 };

struct Sensors {
  // The body is the base, or the camera where there is none.
  Eigen::Isometry3d body_T_camera() const {
    return base_T_camera.value_or(Eigen::Isometry3d::Identity());
  }

  gpu::Camera camera;
  double depth_units_per_m = 1000;
  std::optional<Eigen::Isometry3d> base_T_camera;
  std::optional<Eigen::Isometry3d> camera_T_imu;
  gpu::CameraKind kind = gpu::CameraKind::kStructuredLight;
  gpu::DepthNoise noise;
};

// One stream of one robot.
struct TrajectoryRecord {
  TrajectoryId id{};
  std::string robot;
  Sensors sensors;
};

struct SubmapRecord {
  SubmapId id{};
  TrajectoryId trajectory{};
  Eigen::Isometry3d map_T_submap = Eigen::Isometry3d::Identity();
};

// Relative to a submap, so that it moves with it.
struct PoseRecord {
  TrajectoryId trajectory{};
  uint64_t frame_number = 0;
  int64_t stamp_ns = 0;
  SubmapId submap{};
  Eigen::Isometry3d submap_T_camera = Eigen::Isometry3d::Identity();
  TrackingState state = TrackingState::kTracking;
};

// The images of a frame, as the robot sent them.
struct KeyframeRecord {
  TrajectoryId trajectory{};
  uint64_t frame_number = 0;
  EncodedImage depth;
  EncodedImage color;
  gpu::Transform color_from_depth;  // See gpu::MakeTexels.
};

// One level of a finished submap; see storage/vdb_codec.h.
struct GridRecord {
  SubmapId submap{};
  int level = 0;
  std::string vdb;
};

}  // namespace voxhub
