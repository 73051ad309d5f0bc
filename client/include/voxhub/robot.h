#pragma once

#include <Eigen/Geometry>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/connection.h"
#include "voxhub/types.h"

namespace voxhub::client {

// What one of Sensors::others took, within 0.1 s of a frame. The images are as in a Frame.
// These are the images of a secondary camera.
struct Shot {
  size_t camera = 1;  // 1 for the first of the others.
  int64_t stamp_ns = 0;
  std::span<const uint16_t> depth;
  std::span<const float> depth_m;
  std::string_view compressed_depth;
  std::span<const uint8_t> rgb;
  std::string_view jpeg;
  std::span<const uint8_t> mask;
  std::optional<int64_t> color_stamp_ns;
};

// This is one sweep of one of Sensors::scanners, within 0.15 s of a frame. NaN and infinity mean no
// return.
struct Scan {
  size_t scanner = 0;
  int64_t stamp_ns = 0;             // A laser's is that of its middle beam.
  std::span<const float> ranges_m;  // A laser has these.
  std::span<const float> points_m;  // A lidar has these: x, y and z of each point in turn.
  // It is empty, or says for each point how long after the stamp that was taken.
  std::span<const float> times_s;
};

// The images have their cameras' sizes, run row by row, and are copied before SendFrame returns.
struct Frame {
  int64_t stamp_ns = 0;
  // One of these three, or none if there is colour or a scan. 0, 65535, NaN and infinity mean no
  // reading.
  std::span<const uint16_t> depth;    // In the sensors' units.
  std::span<const float> depth_m;     // Without loss, it takes some 15 times the bandwidth.
  std::string_view compressed_depth;  // DEPTH_PALETTE_ZSTD, made beforehand.
  // At most one of these two. What comes compressed is sent as it is, if the link can carry that.
  std::span<const uint8_t> rgb;  // Three bytes a pixel; sent as JPEG.
  std::string_view jpeg;
  // Fuses the frame at this pose, with no tracking.
  std::optional<Eigen::Isometry3d> map_T_camera;
  // Asks for the map as seen from the frame's pose.
  std::optional<ViewOptions> view;
  std::vector<Shot> others;
  // Empty, or one for each pixel of the depth. Where it is not 0, nothing is tracked or mapped.
  std::span<const uint8_t> mask;
  // Asks for what the server finds to move.
  bool wants_movers = false;
  // The colour was taken at this time, if not at that of the depth.
  std::optional<int64_t> color_stamp_ns;
  // All its images, also those of `others`, have their cameras' sizes halved so many times,
  // rounding up. It is 0 to 4, and a server of release 0.1 takes only 0.
  int halvings = 0;
  // It was taken with this frame, and ties the map to the site's frame.
  std::optional<PositionFix> fix;
  // Each scanner may have one. A frame may have scans alone, so each sensor can keep its own rate.
  std::vector<Scan> scans;
};

// These figures say how the first camera's images fit the map. All are 0 if they were not compared.
struct Fit {
  double overlap = 0;          // Both have a surface in this share of the image.
  double inlier_ratio = 0;     // They agree in this share of the overlap.
  double residual_m = 0;       // This is the robust RMS of the point-to-plane distances.
  uint32_t feature_count = 0;  // So many corners of nearby keyframes were found.
};

struct FramePose {
  uint64_t frame_number = 0;
  int64_t stamp_ns = 0;
  TrackingState state = TrackingState::kTracking;
  // The best estimate. It may jump when the map is corrected.
  Eigen::Isometry3d map_T_camera;
  // For controllers: it never jumps. Its frame is the map's when the stream opens.
  Eigen::Isometry3d smooth_T_camera;
  std::optional<Eigen::Isometry3d> map_T_odom;
  // Against the nearby map, of a translation and then a rotation vector in the camera's frame.
  Eigen::Matrix<double, 6, 6> covariance;
  std::optional<View> view;
  // The server's time for tracking the frame, and for fusing it if it is a replay's or has a view.
  std::chrono::nanoseconds mapping_time{};
  // The motions that vision could not see, in the terms of the covariance. They are orthonormal,
  // and there are six unless the state is kTracking.
  // They are the degenerate directions of ICP.
  std::vector<Eigen::Matrix<double, 6, 1>> free_directions;
  // As estimated so far. The offset is the odometry's clock less the camera's.
  Eigen::Vector3d gyroscope_bias = Eigen::Vector3d::Zero();
  std::chrono::nanoseconds odometry_clock_offset{};
  // The component whose frame is the "map" of this pose. It changes when two are joined. A robot
  // that localizes has 0 until it has recognised the place.
  uint32_t component = 0;
  // The server is away, and this is its last pose carried on by the odometry. The frame is still
  // mapped if the server comes back. Only a live robot with odometry and `base_T_camera` gets
  // these; any other waits for its poses.
  bool offline = false;
  // The server was short of time, and spent less on this frame of a live robot.
  // This is the degraded mode of load shedding.
  bool hurried = false;
  // Of the first camera's readings, from 0 to 1.
  double moving_share = 0;
  // If the frame asked for them, unless it was blank or a repeat, or the scene is static.
  std::optional<Movers> movers;
  // Of a robot with an articulation, unless the link broke before this pose reached it.
  std::optional<Posture> posture;
  // These are the estimates so far. The offset is the IMU's clock less the camera's.
  Eigen::Vector3d accelerometer_bias = Eigen::Vector3d::Zero();
  std::chrono::nanoseconds imu_clock_offset{};
  TrackingReason reason = TrackingReason::kUnknown;
  Fit fit;
};

struct DroppedFrame {
  enum class Cause { kSkipped = 1, kRefused = 2 };

  uint64_t frame_number = 0;
  Cause cause = Cause::kSkipped;
  std::string reason;
};

// What happens when the robot sends faster than the link or the server can take.
enum class Pacing {
  kLive,    // Frames are reduced, and then skipped, so poses stay fresh. Sending never blocks.
  kReplay,  // Sending blocks and no frame is lost. The same input gives the same poses.
};

struct LinkStatus {
  bool connected = false;
  double bits_per_s = 0;     // A live robot allows itself this rate.
  uint64_t sent_bytes = 0;   // This counts all messages so far.
  uint64_t spool_bytes = 0;  // So much of a backlog is on disk.
};

struct RobotOptions {
  std::string map;  // Created if it does not exist.
  std::string name;
  Sensors sensors;
  Pacing pacing = Pacing::kLive;
  std::optional<double> voxel_size_m;  // For a new map.
  Assumptions assumptions;
  // Track in the map, which must exist, and change nothing of it.
  bool localize = false;
  // The first camera's mount is only a guess. Needs an articulation.
  bool calibrate = false;

  // When the link breaks or the server stops, the robot tries to resume for this long. Then the
  // stream ends with UNAVAILABLE. A live robot that leaves this at its default has no such bound
  // between Start and Finish.
  std::chrono::milliseconds patience = std::chrono::minutes(1);
  // For what the server does not have on disk yet. At this bound a replay waits, and a live robot
  // thins its frames out evenly.
  size_t buffer_bytes = 64'000'000;

  // Every frame gets one call of `on_pose` or of `on_dropped`. All these run one at a time, on a
  // thread of the library or within SendFrame, and must not call SendFrame or Finish. Drops and
  // warnings that have no callback are printed to stderr.
  std::function<void(const FramePose&)> on_pose;
  std::function<void(const DroppedFrame&)> on_dropped;
  std::function<void(const std::string&)> on_warning;
  // With `calibrate`: now and then, and before Finish returns.
  std::function<void(const Calibration&)> on_calibration;

  // These go before the server's options, for this robot.
  OptionValues options;

  // A live robot then sends each frame as a replay does, and on a narrow link only skips.
  bool lossless = false;
  // This is a folder for this live robot alone, which is created if need be. It keeps the stream
  // and `map_T_odom` over restarts, and the frames of long outages until they are mapped.
  std::filesystem::path spool_folder;
  uint64_t spool_bytes = 1'000'000'000;

  // The first frame's `map_T_camera` is about this; see Robot::SendPoseHint.
  std::optional<Eigen::Isometry3d> initial_pose;
  // The robot localizes, and the map takes what has lastingly changed or was never seen.
  bool update = false;
};

// One robot's stream to a server. It outlasts broken links and restarts of the server, and its
// trajectory gets no frame twice. Any thread may send.
class Robot {
 public:
  // A live robot starts without the server if the connection does not wait for one.
  static absl::StatusOr<std::unique_ptr<Robot>> Start(const Connection& connection,
                                                      RobotOptions options);

  // Without Finish it breaks the stream off. The server keeps what it has received.
  virtual ~Robot() = default;

  // Returns the frame's number, without waiting for its pose. INVALID_ARGUMENT refuses this frame
  // alone; any other error is what ended the stream.
  virtual absl::StatusOr<uint64_t> SendFrame(const Frame& frame) = 0;

  // At any rate and in any order. If you can, send what reaches past a frame's stamp before that
  // frame. A bad sample is reported to `on_warning`.
  virtual absl::Status SendOdometry(const OdometrySample& sample) = 0;
  virtual absl::Status SendImu(const ImuSample& sample) = 0;
  virtual absl::Status SendJoints(const JointSample& sample) = 0;

  // Returns when every frame is answered and the map is stored.
  virtual absl::Status Finish() = 0;

  // For Connection::ReadTrajectory. It is 0 until the server has been reached.
  virtual uint32_t trajectory_id() const = 0;
  // The server has the poses and keyframes of all frames up to this number on disk.
  virtual uint64_t durable_frame() const = 0;

  // This is the last that a live robot with odometry has known, from a pose that was not lost. It
  // outlasts outages and resets of the odometry, and with a spool folder also restarts.
  virtual std::optional<Eigen::Isometry3d> map_T_odom() const { return std::nullopt; }
  virtual LinkStatus link_status() const { return {}; }

  // Says that the next frame is within about 0.5 m and 20 degrees of this pose. A robot that
  // localizes gives up its place for it, and one that maps looks for loops there.
  virtual absl::Status SendPoseHint(const Eigen::Isometry3d& /*map_T_camera*/,
                                    uint32_t /*component*/ = 0) {
    return absl::UnimplementedError("this robot takes no hints");
  }
};

}  // namespace voxhub::client
