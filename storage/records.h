// What a map is made of. Keyframes and poses are the truth; grids can be rebuilt from them.
#pragma once

#include <Eigen/Geometry>
#include <array>
#include <compare>
#include <cstdint>
#include <string>
#include <vector>

#include "gpu/normal_equations.h"
#include "gpu/vector_math.h"
#include "proto/codecs/image.h"
#include "storage/sensors.h"

namespace voxhub {

// Both count from 1 within a map.
enum class TrajectoryId : uint32_t {};
enum class SubmapId : uint32_t {};

struct FrameId {
  auto operator<=>(const FrameId&) const = default;

  TrajectoryId trajectory{};
  uint64_t number = 0;
};

// The numbers are those of voxhub.v1.TrackingState, and are stored.
enum class TrackingState { kTracking = 1, kOdometryOnly = 2, kLost = 3 };

// One stream of one robot.
struct TrajectoryRecord {
  TrajectoryId id{};
  std::string robot;
  Sensors sensors;
  // The oldest trajectory that it shares a frame with. "Map" means that frame.
  TrajectoryId component{};
  // The origin is the frame that the robot's tracking began in.
  Eigen::Isometry3d map_T_origin = Eigen::Isometry3d::Identity();
  // By which the robot resumes. It may be empty.
  std::string stream_id;
  // The stored `map_T_origin` could not be read, and the identity stands in for it.
  bool origin_is_damaged = false;
};

struct SubmapRecord {
  SubmapId id{};
  TrajectoryId trajectory{};
  Eigen::Isometry3d map_T_submap = Eigen::Isometry3d::Identity();
};

// Relative to a submap, so that it moves with it.
struct PoseRecord {
  FrameId frame;
  int64_t stamp_ns = 0;
  SubmapId submap{};
  Eigen::Isometry3d submap_T_camera = Eigen::Isometry3d::Identity();
  TrackingState state = TrackingState::kTracking;
  FrameMotion motion;
  uint8_t reason = 0;  // This is a voxhub.v1.TrackingReason, or 0 while it is tracking.
};

// A pose with that of its submap, both as of one commit.
struct PlacedPose {
  PoseRecord pose;
  Eigen::Isometry3d map_T_submap;
};

// What one of a robot's other cameras took along with a frame.
struct SecondaryImages {
  size_t camera = 0;  // See Sensors::CameraAt.
  // With the robot's motion between the two stamps.
  Eigen::Isometry3d first_T_camera = Eigen::Isometry3d::Identity();
  EncodedImage depth;
  EncodedImage color;
  gpu::Transform color_from_depth;
  EncodedImage mask;
  EncodedImage dynamic_mask;
  FrameMotion motion;
};

// This is the latest scan that one of a robot's scanners had taken at a keyframe.
struct ScanRecord {
  // Rows and masks number the scanners of a keyframe after its cameras, from this on.
  static constexpr size_t kFirstSensor = 64;
  size_t sensor() const { return kFirstSensor + scanner; }

  size_t scanner = 0;
  // Both are of the middle of the sweep, and the second is in the scanner's frame.
  Eigen::Isometry3d camera_T_scanner = Eigen::Isometry3d::Identity();
  gpu::Vector6d velocity = gpu::Vector6d::Zero();
  EncodedImage readings;
  EncodedImage mask;  // It has the directions that an operator has erased.
};

// The images of a frame, as the robot sent them.
struct KeyframeRecord {
  size_t ImageBytes() const {
    size_t bytes = depth.data.size() + color.data.size() + mask.data.size();
    for (const SecondaryImages& secondary : others)
      bytes +=
          secondary.depth.data.size() + secondary.color.data.size() + secondary.mask.data.size();
    for (const ScanRecord& scan : scans) bytes += scan.readings.data.size();
    return bytes;
  }

  FrameId frame;
  EncodedImage depth;
  EncodedImage color;
  // This takes a depth pixel to its colour pixel in a map of format 1, whose sensors have no
  // calibration. It is the identity otherwise.
  gpu::Transform color_from_depth;
  std::vector<SecondaryImages> others;
  // What to leave out of the depth, if anything: by the robot's word, and of the rectified image by
  // the server's.
  EncodedImage mask;
  EncodedImage dynamic_mask;
  std::vector<ScanRecord> scans;  // With one, it may have no images.
};

// This replaces the `dynamic_mask` of one of a keyframe's cameras, when more has left the scene.
struct DynamicMaskRecord {
  FrameId frame;
  size_t camera = 0;
  EncodedImage dynamic_mask;
};

// This replaces the images of one of a keyframe's cameras, which were sent reduced at first. It has
// no effect if the keyframe is gone.
struct DetailRecord {
  FrameId frame;
  size_t camera = 0;
  EncodedImage depth;
  EncodedImage color;
};

// A point that is fixed to a camera was at this position in the site's frame.
struct PositionFix {
  Eigen::Vector3d position = Eigen::Vector3d::Zero();
  Eigen::Vector3d sigma_m = Eigen::Vector3d::Ones();
  Eigen::Vector3d antenna = Eigen::Vector3d::Zero();
};

// See server/features/features.h. They too can be made again from the keyframe.
struct FeatureRecord {
  FrameId frame;
  std::string features;
};

// See server/bundle/sketch.h. A frame has either a sketch or, as a keyframe, features.
struct SketchRecord {
  FrameId frame;
  std::string sketch;
};

// The parts of a finished submap, each of which is read by itself. The numbers are stored.
enum GridPart {
  kBoundsPart = 0,
  kVoxelsPart = 1,
  kFreeSpacePart = 2,
  kSurfelsPart = 3,
  kCoarseMeshPart = 4,
  kOctreePart = 5,  // The submaps of format 1 lack it.
  kScansPart = 6,   // It is empty or absent for a submap that has no scans.
  kGridPartCount
};

struct GridRecord {
  SubmapId submap{};
  std::array<std::string, kGridPartCount> parts;
};

// A pose in the map's graph. The numbers of the three enums below are stored.
struct NodeId {
  enum class Kind { kOrigin = 0, kSubmap = 1, kKeyframe = 2 };

  static NodeId Of(TrajectoryId id) { return {Kind::kOrigin, static_cast<uint32_t>(id)}; }
  static NodeId Of(SubmapId id) { return {Kind::kSubmap, static_cast<uint32_t>(id)}; }
  static NodeId Of(FrameId id) {
    return {Kind::kKeyframe, static_cast<uint32_t>(id.trajectory), id.number};
  }
  auto operator<=>(const NodeId&) const = default;

  Kind kind = Kind::kOrigin;
  uint32_t owner = 0;  // A submap's id, or a trajectory's.
  uint64_t frame_number = 0;
};

enum class ConstraintKind {
  // This leads from a keyframe to the next, by all the robot's sensors. Between two origins it
  // stands for a stream that joined them and was dropped, or for an update.
  kOdometry = 1,
  kSubmap = 2,        // From a submap to a keyframe that was tracked in it.
  kSubmapOrigin = 3,  // From the last keyframe to a submap that starts.
  // These four lead from an origin to a keyframe, and all but the last have a singular information.
  kFloor = 4,
  kGravity = 5,
  kManhattan = 6,
  kGiven = 7,  // The robot sent the pose.
  kLoop = 8,
  // Bundle adjustment found this one between two keyframes. It alone is no measurement, and the
  // next adjustment replaces it.
  kBundle = 9,
};

enum class ConstraintStatus : uint8_t {
  kCertain = 0,   // It is odometry or the like, or a loop that an operator has added.
  kAccepted = 1,  // It is a loop that is active, for now.
  kPending = 2,   // It is a loop that waits for others to bear it out.
  kRejected = 3,  // It does not fit the rest.
  kSlipped = 4,   // It is odometry that loops have overruled along what no camera checked.
  kVetoed = 5,    // An operator has rejected this loop, and so all that agree with it.
};

struct ConstraintId {
  auto operator<=>(const ConstraintId&) const = default;

  ConstraintKind kind = ConstraintKind::kOdometry;
  NodeId from;
  NodeId to;
};

struct ConstraintRecord {
  bool is_active() const {
    using enum ConstraintStatus;
    return !is_suspended && status != kPending && status != kRejected && status != kVetoed;
  }

  ConstraintId id;
  Eigen::Isometry3d from_T_to = Eigen::Isometry3d::Identity();
  // This is in the tangent space of `to`. It may be singular.
  gpu::Matrix6d information = gpu::Matrix6d::Zero();
  ConstraintStatus status = ConstraintStatus::kCertain;
  // It leads into a stream that is kept out of the map. MapGraph sets this, and it is not stored.
  bool is_suspended = false;
};

}  // namespace voxhub
