// What the client library sends and receives. Conventions are ROS's: metres and radians, a base
// with x forward and z up, an optical frame with z forward and y down. `a_T_b` carries points from
// frame b to frame a. Stamps are nanoseconds on the robot's own clock.
#pragma once

#include <Eigen/Geometry>
#include <array>
#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "voxhub/articulation.h"

namespace voxhub::client {

// These are options by the keys that `voxhub options` prints, such as {{"backend.merging",
// "false"}}.
using OptionValues = std::map<std::string, std::string>;

// A pinhole camera. The centre of the top left pixel is (0, 0).
struct Camera {
  int width = 0;
  int height = 0;
  double fx = 0;
  double fy = 0;
  double cx = 0;
  double cy = 0;
};

// How a camera measures depth. This sets its noise, and what is filtered out.
enum class CameraKind {
  kStructuredLight = 0,
  kStereo = 1,        // Depth is dropped where the colour has no texture, and in speckles.
  kActiveStereo = 2,  // With a projector, such as a RealSense D435. Only speckles are dropped.
  kTimeOfFlight = 3,
};

// A reading at depth z has the sigma floor_m + growth_per_m z^2.
struct DepthNoise {
  double floor_m = 0;
  double growth_per_m = 0;
};

// How a lens bends rays, in the models of OpenCV and ROS. The default bends nothing.
// This is the distortion model.
struct Lens {
  enum class Model {
    kRadialTangential = 0,  // k1 k2 p1 p2 k3 k4 k5 k6
    kEquidistant = 1,       // k1 k2 k3 k4, for fisheyes
  };

  Model model = Model::kRadialTangential;
  std::vector<double> coefficients;  // Those that are left out at the end are 0.
};

// A colour camera beside a depth camera. The server registers its images to the depth.
struct ColorCamera {
  Camera camera;
  Lens lens;
  Eigen::Isometry3d camera_T_color = Eigen::Isometry3d::Identity();  // Of the optical frames.
};

// This is how a camera departs from the rest of its description; see voxhub.v1.SelfCalibration.
struct SelfCalibration {
  double depth_readout_s = 0;
  double color_readout_s = 0;
  double color_delay_s = 0;
  std::array<double, 6> optics{};
  std::array<double, 6> color_registration{};
  std::array<double, 6> depth_offset{};
  std::array<double, 6> depth_gain{};
};

// This is a 3D lidar or a 2D laser.
struct Scanner {
  enum class Kind {
    kLidar = 0,  // It gives points, in any pattern and order.
    kLaser = 1,  // It gives the ranges of beams in its xy plane, which must be about level.
  };

  Kind kind = Kind::kLidar;
  // Beside a camera the server refines it, and a map's description has the result.
  Eigen::Isometry3d base_T_scanner = Eigen::Isometry3d::Identity();
  // Readings outside these are no returns.
  double min_range_m = 0;
  double max_range_m = 100;
  bool deskewed = false;  // Its driver has taken the motion out of its scans.
  // The rest is for a laser. Its beams run evenly from the first angle to the second.
  double min_angle_rad = 0;
  double max_angle_rad = 0;
  int beam_count = 0;  // By default it is that of the first scan.
  double sweep_s = 0;  // The last beam is taken so long after the first.
};

// One depth camera, and what is mounted with it.
struct Sensors {
  bool has_camera() const { return camera.width != 0 || scanners.empty(); }
  const Camera& color_camera() const { return color ? color->camera : camera; }

  Camera camera;
  double depth_units_per_m = 1000;
  // Needed with odometry.
  std::optional<Eigen::Isometry3d> base_T_camera;
  // Needed with an IMU.
  std::optional<Eigen::Isometry3d> camera_T_imu;
  CameraKind kind = CameraKind::kStructuredLight;
  // In place of the noise that is usual for the kind.
  std::optional<DepthNoise> noise;
  Lens lens;
  // Without it, colour has the depth's size and lens, and is registered to it.
  std::optional<ColorCamera> color;
  // Empty, or one for each pixel of the depth: not 0 where the camera sees the robot itself. A
  // map's description leaves it out.
  std::vector<uint8_t> body_mask;
  // Up to seven further cameras, which help to track and are fused. Then all need `base_T_camera`
  // or a `link`. They have no IMU, no others and no articulation of their own. Poses and views are
  // the first camera's.
  std::vector<Sensors> others;
  // For a robot with joints. A map's description leaves these three out.
  std::optional<Articulation> articulation;
  // In place of `base_T_camera`: the link that carries the camera, and where it sits on that.
  std::string link;
  Eigen::Isometry3d link_T_camera = Eigen::Isometry3d::Identity();
  // A map's description has the server's estimate. A robot that gives it starts from there.
  std::optional<SelfCalibration> self_calibration;
  // There may be up to four, and a camera beside them needs `base_T_camera`. A robot with no camera
  // leaves `camera` empty. Its first scanner is then what all poses and mounts call the camera.
  std::vector<Scanner> scanners;
};

// Of wheels or legs. Its clock may be off the camera's by a constant of up to about 0.15 s.
struct OdometrySample {
  int64_t stamp_ns = 0;
  Eigen::Isometry3d odom_T_base = Eigen::Isometry3d::Identity();
  // Of the motion since the sample before, in the base's frame: a translation, then a rotation
  // vector. Without it the covariance grows with the motion.
  std::optional<Eigen::Matrix<double, 6, 6>> motion_covariance;
  // The odometry was reset, and this is the first sample in its new frame.
  bool reset = false;
};

// In the IMU's frame, on the camera's clock.
struct ImuSample {
  int64_t stamp_ns = 0;
  Eigen::Vector3d angular_velocity = Eigen::Vector3d::Zero();
  Eigen::Vector3d linear_acceleration = Eigen::Vector3d::Zero();  // At rest, 9.8 m/s^2 upwards.
};

// What the server may take for granted.
struct Assumptions {
  bool wheeled = false;       // The base stays near one level floor. Needs `base_T_camera`.
  bool manhattan = false;     // Most walls are at right angles. Those that are not are ignored.
  bool static_scene = false;  // Nothing moves or leaves, so nothing is masked or cleared.
};

// This dynamic mask shows what moves in a camera's view. It has about 80x60 cells, which are
// stretched over the depth image with its lens's distortion removed.
struct Movers {
  int width = 0;
  int height = 0;
  std::vector<uint8_t> cells;  // Row by row, from 0 where it stands still to 255 where it moves.
};

enum class TrackingState {
  kTracking = 1,      // Aligned with the map, or given by the robot.
  kOdometryOnly = 2,  // The frame told nothing new. Over a repeated one the last motion may serve.
  kLost = 3,          // The frame does not fit the map, and the pose is a guess.
};

struct ViewOptions {
  bool color = false;
  double depth_units_per_m = 1000;
};

// What a camera would see of the map, row by row.
struct View {
  Camera camera;
  double depth_units_per_m = 0;
  std::vector<uint16_t> depth;  // 0 where the map holds no surface.
  std::vector<uint8_t> rgb;     // Three bytes a pixel, if colour was asked for.
};

// A cube of 32 voxels a side in one submap. Levels above 0 hold what was seen only from afar.
struct TileId {
  auto operator<=>(const TileId&) const = default;

  uint32_t submap = 0;
  int level = 0;
  std::array<int, 3> index{};
};

struct Tile {
  TileId id;
  uint64_t version = 0;
  std::vector<Eigen::Vector3f> vertices;  // In the submap's frame.
  std::vector<std::array<uint8_t, 3>> colors;
  std::vector<std::array<uint32_t, 3>> triangles;  // Counter-clockwise from free space.
};

struct SubmapPose {
  uint32_t submap = 0;
  Eigen::Isometry3d map_T_submap;
};

struct TileUpdate {
  // Come with or before a submap's first tile, and again if the submap moves.
  std::vector<SubmapPose> submaps;
  // Each replaces the tile of its id.
  std::vector<Tile> tiles;
  // Remove these first: `tiles` may bring one of them anew.
  std::vector<TileId> removed_tiles;
  // With this update the reader has all that the region held a moment ago.
  bool caught_up = false;
};

struct TrajectoryDescription {
  uint32_t id = 0;
  std::string robot;
  Sensors sensors;
  uint64_t frame_count = 0;
  uint64_t keyframe_count = 0;
  // Trajectories of one component share a frame. It has the id of the oldest of them.
  uint32_t component = 0;
};

struct MapDescription {
  std::string name;
  double voxel_size_m = 0;
  Eigen::AlignedBox3d bounds;  // Of the first component.
  uint32_t submap_count = 0;
  std::vector<TrajectoryDescription> trajectories;
  uint64_t loop_count = 0;  // Links between two visits of a place.
};

// What the refinement of a map did.
struct Refinement {
  uint32_t round_count = 0;  // 0 if there was nothing to do.
  uint32_t rebuilt_submap_count = 0;
  double largest_move_m = 0;  // Of any keyframe.
};

struct MapFault {
  std::string what;    // This is damaged.
  std::string remedy;  // It says what a repair does, and is empty if none can help.
};

enum class Occupancy : uint8_t { kUnknown = 0, kFree = 1, kOccupied = 2 };

// What the map says of one point.
struct PointAnswer {
  // To the nearest surface, and negative behind it. The query's `max_distance_m` if there is none.
  double distance_m = 0;
  // The unit vector along which the distance grows, or zero if there is no surface.
  Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
  Occupancy occupancy = Occupancy::kUnknown;
};

// Along the map's z. The default leaves out the floor that a base stands on.
struct HeightBand {
  double min_z = 0.2;
  double max_z = 1.5;
};

// A band of heights seen from above. Cell (x, y) is at place y * width + x, and its lowest corner
// at origin + (x, y) * cell_size_m. It has no cells if the map knows nothing of the region.
struct Slice {
  double cell_size_m = 0;
  Eigen::Vector2d origin = Eigen::Vector2d::Zero();
  int width = 0;
  int height = 0;
  std::vector<Occupancy> occupancy;
  std::vector<float> distances_m;  // In the plane, to the nearest occupied cell.
  // This turns about the map's origin if the server has levelled a tilted floor.
  Eigen::Isometry3d map_T_slice = Eigen::Isometry3d::Identity();
};

// This says why a frame has its state. voxhub.v1.TrackingReason describes each, and may gain more.
enum class TrackingReason {
  kUnknown = 0,
  kAligned = 1,
  kFirstFrame = 2,
  kGiven = 3,
  kMatchedFeatures = 4,
  kMatchedShape = 5,
  kColorOnly = 6,
  kRecognised = 7,
  kNoDepth = 8,
  kRepeated = 9,
  kNoOverlap = 10,
  kContradicted = 11,
  kPartialFit = 12,
  kAmbiguous = 13,
  kNotLocalized = 14,
  kOffline = 15,
};

struct TrajectoryPose {
  uint64_t frame_number = 0;
  int64_t stamp_ns = 0;
  Eigen::Isometry3d map_T_camera;
  TrackingState state = TrackingState::kTracking;
  TrackingReason reason = TrackingReason::kUnknown;  // It is kept only if it was not tracking.
};

// An antenna was at this position in the site's frame, by GNSS or the like.
struct PositionFix {
  Eigen::Vector3d position = Eigen::Vector3d::Zero();
  Eigen::Vector3d sigma_m = Eigen::Vector3d::Ones();
  Eigen::Vector3d antenna = Eigen::Vector3d::Zero();  // It is in the first camera's frame.
};

}  // namespace voxhub::client
