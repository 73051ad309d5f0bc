#include "server/options.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/status/spelling.h"

namespace voxhub {

std::vector<OptionField> FieldsOf(Options& options) {
  DepthOptions& depth = options.sensors.depth;
  ColorOptions& color = options.sensors.color;
  OdometryOptions& odometry = options.sensors.odometry;
  ImuOptions& imu = options.sensors.imu;
  FrontendOptions& frontend = options.frontend;
  BackendOptions& backend = options.backend;
  ServiceOptions& service = options.service;
  constexpr bool kOrAutomatic = true;
  // clang-format off
  return {
      {"sensors.self_calibration", &options.sensors.self_calibration, "", 0, 1,
       "Each camera's timing, intrinsics, depth distortion and noise are estimated online."},
      {"sensors.depth.min_range_m", &depth.min_range_m, "m", 0, 10,
       "Nearer readings are ignored."},
      {"sensors.depth.max_range_m", &depth.max_range_m, "m", 0.1, 10,
       "Farther readings are ignored."},
      {"sensors.depth.noise_floor_m", &depth.noise_floor_m, "m", 1e-5, 0.2,
       "A reading at depth z has the sigma floor + growth z^2. 0 estimates it.",
       kOrAutomatic},
      {"sensors.depth.noise_growth_per_m", &depth.noise_growth_per_m, "1/m", 1e-5, 0.2,
       "This is the growth of that sigma. 0 estimates it.", kOrAutomatic},
      {"sensors.color.min_brightness", &color.min_brightness, "grey levels", 0, 255,
       "Colour is ignored in a frame that has hardly a pixel brighter than this."},
      {"sensors.color.registration", &color.registration, "", 0, 1,
       "Colour that is shifted or scaled against the depth is corrected online."},
      {"sensors.odometry.translation_noise", &odometry.translation_noise, "m/sqrt(m)", 1e-5, 1,
       "Position errs by this after a metre, unless the samples have a covariance."},
      {"sensors.odometry.heading_noise", &odometry.heading_noise, "rad/sqrt(m)", 1e-5, 1,
       "Orientation errs by this after a metre."},
      {"sensors.odometry.rotation_noise", &odometry.rotation_noise, "rad/sqrt(rad)", 1e-5, 1,
       "Orientation errs by this after a turn of a radian."},
      {"sensors.odometry.calibration_sigma", &odometry.calibration_sigma, "share, and rad/m", 0, 0.5,
       "The scale and the heading drift start this uncertain. 0 does not estimate them."},
      {"sensors.odometry.time_offset_sigma_s", &odometry.time_offset_sigma_s, "s", 0, 0.5,
       "Its clock starts this uncertain against the camera's. 0 does not estimate it."},
      {"sensors.odometry.max_gap_s", &odometry.max_gap_s, "s", 0.01, 10,
       "Samples that are farther apart are not interpolated."},
      {"sensors.imu.gyroscope_noise_density", &imu.gyroscope_noise_density, "rad/s/sqrt(Hz)", 1e-7, 1,
       "This is the gyroscope's white noise, with the robot's vibration."},
      {"sensors.imu.gyroscope_random_walk", &imu.gyroscope_random_walk, "rad/s^2/sqrt(Hz)", 0, 1,
       "The gyroscope's bias drifts at this rate."},
      {"sensors.imu.accelerometer_noise_density", &imu.accelerometer_noise_density,
       "m/s^2/sqrt(Hz)", 1e-6, 10,
       "This is the accelerometer's white noise, with the robot's vibration."},
      {"sensors.imu.accelerometer_random_walk", &imu.accelerometer_random_walk,
       "m/s^3/sqrt(Hz)", 0, 1, "The accelerometer's bias drifts at this rate."},
      {"sensors.imu.gyroscope_bias_sigma", &imu.gyroscope_bias_sigma, "rad/s", 0, 1,
       "The gyroscope's bias starts this uncertain."},
      {"sensors.imu.accelerometer_bias_sigma", &imu.accelerometer_bias_sigma, "m/s^2", 0, 5,
       "The accelerometer's bias starts this uncertain."},
      {"sensors.imu.scale_sigma", &imu.scale_sigma, "share", 0, 0.5,
       "A rotation errs by this share of itself, through the gyroscope's scale and extrinsics."},
      {"sensors.imu.time_offset_s", &imu.time_offset_s, "s", -0.5, 0.5,
       "The IMU's clock is about this far ahead of the camera's. It is Kalibr's timeshift_cam_imu."},
      {"sensors.imu.time_offset_sigma_s", &imu.time_offset_sigma_s, "s", 0, 0.2,
       "That offset starts this uncertain. 0 does not estimate it."},
      {"sensors.imu.gravity", &imu.gravity, "m/s^2", 1, 30,
       "Gravity has this size. Its direction is estimated."},

      {"frontend.keyframe_parallax_rad", &frontend.keyframe_parallax_rad, "rad", 0.005, 0.5,
       "A keyframe is taken this far from all others of its submap, as seen from the scene."},
      {"frontend.keyframe_rotation_rad", &frontend.keyframe_rotation_rad, "rad", 0.01, 1,
       "A keyframe is also taken when the camera has turned this far from them."},
      {"frontend.linear_velocity_sigma", &frontend.linear_velocity_sigma, "m/s", 0.01, 100,
       "Without odometry, the velocity may change by this from one frame to the next."},
      {"frontend.angular_velocity_sigma", &frontend.angular_velocity_sigma, "rad/s", 0.01, 100,
       "The angular velocity may change by this."},
      {"frontend.dense_interval_s", &frontend.dense_interval_s, "s", 0, 1,
       "A live frame is aligned densely and fused this often. Corners place those in between."},
      {"frontend.max_lost_s", &frontend.max_lost_s, "s", 0.1, 3600,
       "After so long with no frame that fits the map, a robot starts a new submap."},
      {"frontend.floor_sigma_m", &frontend.floor_sigma_m, "m", 0.001, 10,
       "A wheeled base keeps its height to within this."},
      {"frontend.floor_sigma_rad", &frontend.floor_sigma_rad, "rad", 0.001, 1,
       "A wheeled base stays upright to within this."},
      {"frontend.wall_sigma_deg", &frontend.wall_sigma_deg, "degrees", 0.01, 4,
       "With the Manhattan assumption, walls are square to within this."},

      {"map.voxel_size_m", &options.map.voxel_size_m, "m", 0.002, 0.5,
       "A new map has voxels of this size."},
      {"map.submap_travel_m", &options.map.submap_travel_m, "m", 0.2, 50,
       "A submap ends this far from its start, or at 500 voxels if that is nearer."},
      {"map.submap_path_m", &options.map.submap_path_m, "m", 0.2, 1000,
       "A submap also ends when the path through its keyframes is this long."},
      {"map.submap_turn_rad", &options.map.submap_turn_rad, "rad", 0.5, 1000,
       "A submap also ends when the camera has turned this far in one direction."},
      {"map.submap_max_keyframes", &options.map.submap_max_keyframes, "keyframes", 5, 10000,
       "A submap also ends when it has taken this many keyframes."},
      {"map.submap_max_leaves", &options.map.submap_max_leaves, "leaves of 4 kB", 500, 1e6,
       "A submap also ends when its TSDF has grown to this size."},
      {"map.lasting_s", &options.map.lasting_s, "s", 0, 1e6,
       "An update stores a new thing once it has been seen in one place for so long."},

      {"backend.loop_closure", &backend.loop_closure, "", 0, 1,
       "Keyframes are searched for loops, which also join the maps of robots."},
      {"backend.loop_spacing_m", &backend.loop_spacing_m, "m", 0, 100,
       "After a loop closure, the robot moves this far before the next search."},
      {"backend.loop_radius_m", &backend.loop_radius_m, "m", 0.1, 20,
       "The two cameras of a loop, or else what they look at, are at most this far apart."},
      {"backend.min_inlier_ratio", &backend.min_inlier_ratio, "share", 0.7, 1,
       "A loop candidate from feature matching needs this share of ICP inliers."},
      {"backend.min_inlier_ratio_proximity", &backend.min_inlier_ratio_proximity, "share", 0.7, 1,
       "One from proximity needs more, since corridors align well at the wrong place."},
      {"backend.max_changed_m2", &backend.max_changed_m2, "m^2", 0.5, 1000,
       "A larger wall that one robot sees and another sees through makes theirs two places."},
      {"backend.merging", &backend.merging, "", 0, 1,
       "A submap that adds little is merged into older ones, and its keyframes are culled."},
      {"backend.clearing", &backend.clearing, "", 0, 1,
       "Surfaces that a camera later sees through are removed from the map."},
      {"backend.clearing_range_m", &backend.clearing_range_m, "m", 0.5, 10,
       "Finished submaps are cleared only this near to the camera."},
      {"backend.max_contradiction_m", &backend.max_contradiction_m, "m", 0.5, 1e4,
       "A stream that contradicts the map over this way is quarantined; 0 is never.", true},
      {"backend.tags", &backend.tags, "", 0, 1,
       "AprilTags are landmarks. In a map that has some they always are."},
      {"backend.refinement_rounds", &backend.refinement_rounds, "rounds", 1, 20,
       "A refinement repeats bundle adjustment and rebuilding at most so often."},
      {"backend.idle_refinement_s", &backend.idle_refinement_s, "s", 0, 86400,
       "A live robot's map is refined after this long with no keyframe. Zero turns that off."},

      {"obstacles.range_m", &options.obstacles.range_m, "m", 0, 10,
       "What the robot sees this near, and the map lacks, is a live obstacle. 0 turns that off."},
      {"obstacles.lifetime_s", &options.obstacles.lifetime_s, "s", 0.1, 60,
       "A live obstacle fades this long after the robot has last seen it."},
      {"obstacles.body_radius_m", &options.obstacles.body_radius_m, "m", 0, 5,
       "What other robots see this near to the base's vertical is the robot's own body."},

      {"service.frame_threads", &service.frame_threads, "threads", 0, 1024,
       "So many robots' frames are mapped at once. 0 takes one for each core, and at least two."},
      {"service.reader_threads", &service.reader_threads, "threads", 0, 1024,
       "So many serve queries, and as many views and tiles. 0 takes half of the cores, and at least two."},
      {"service.export_threads", &service.export_threads, "threads", 0, 1024,
       "These make exports. 0 takes a quarter of the cores, and at least two."},
      {"service.kernel_threads", &service.kernel_threads, "threads", 0, 1024,
       "One job's kernels spread over at most so many cores. 0 takes all."},
      {"service.gpu_index", &service.gpu_index, "index", 0, 255,
       "The CUDA device uses this GPU."},
      {"service.gpu_count", &service.gpu_count, "GPUs", 1, 64,
       "Maps are spread over so many GPUs, from that one on."},
      {"service.max_frame_wait_s", &service.max_frame_wait_s, "s", 0.001, 60,
       "When a live frame has waited this long, its robot is tracked on fewer pixels."},
      {"service.idle_map_s", &service.idle_map_s, "s", 1, 1e6,
       "A map that nobody has used for this long is closed, until it is next asked for."}};
  // clang-format on
}

namespace {

double NumberOf(const OptionField& field) {
  return std::visit([](const auto* value) { return static_cast<double>(*value); }, field.value);
}

bool IsInRange(const OptionField& field, double number) {
  return (number >= field.least && number <= field.most) || (field.may_be_zero && number == 0);
}

absl::Status BadValue(const OptionField& field, absl::string_view text) {
  constexpr size_t kMaxShownBytes = 40;
  return Invalid("option ", field.key, " is '", text.substr(0, kMaxShownBytes), "'; it must be ",
                 field.Range());
}

// YAML 1.1 has several words for each.
std::optional<bool> ParseBool(const std::string& text) {
  const std::string word = absl::AsciiStrToLower(text);
  if (word == "true" || word == "yes" || word == "on") return true;
  if (word == "false" || word == "no" || word == "off") return false;
  return std::nullopt;
}

absl::Status ParseInto(const OptionField& field, const std::string& text) {
  if (bool* const* flag = std::get_if<bool*>(&field.value)) {
    const std::optional<bool> parsed = ParseBool(text);
    if (!parsed) return BadValue(field, text);
    **flag = *parsed;
    return absl::OkStatus();
  }
  double number = 0;
  if (!absl::SimpleAtod(text, &number) || !IsInRange(field, number)) return BadValue(field, text);
  if (int* const* count = std::get_if<int*>(&field.value)) {
    if (number != std::floor(number)) return BadValue(field, text);
    **count = static_cast<int>(number);
  } else {
    *std::get<double*>(field.value) = number;
  }
  return absl::OkStatus();
}

// YAML 1.1 reads 1e-05 as a string, so this writes no exponent.
std::string DecimalText(double number) {
  std::array<char, 400> digits{};
  return {digits.data(),
          std::to_chars(digits.begin(), digits.end(), number, std::chars_format::fixed).ptr};
}

}  // namespace

std::string OptionField::Text() const {
  if (bool* const* flag = std::get_if<bool*>(&value)) return **flag ? "true" : "false";
  return DecimalText(NumberOf(*this));
}

std::string OptionField::Range() const {
  if (std::holds_alternative<bool*>(value)) return "true or false";
  return absl::StrCat(may_be_zero ? "0, or " : "",
                      std::holds_alternative<int*>(value) ? "a whole number from " : "from ",
                      DecimalText(least), " to ", DecimalText(most));
}

absl::Status Options::Set(const std::string& key, const std::string& text) {
  constexpr size_t kMaxShownBytes = 80;
  std::vector<std::string> keys;
  for (const OptionField& field : FieldsOf(*this)) {
    if (field.key == key) return ParseInto(field, text);
    keys.emplace_back(field.key);
  }
  const std::string shown = key.substr(0, kMaxShownBytes);
  // A key in the wrong section, or in none, has its last part right.
  const std::string name = "." + shown.substr(shown.rfind('.') + 1);
  const auto moved = std::ranges::find_if(keys, [&](const auto& k) { return k.ends_with(name); });
  const std::optional<std::string> meant = moved != keys.end() ? *moved : NearestWord(shown, keys);
  return Invalid(
      "unknown option '", shown, "'; ",
      meant ? absl::StrCat("did you mean '", *meant, "'?") : "`voxhub options` lists all");
}

absl::Status Options::Validate() const {
  Options copy = *this;
  for (const OptionField& field : FieldsOf(copy)) {
    if (!IsInRange(field, NumberOf(field))) return BadValue(field, field.Text());
  }
  if (sensors.depth.min_range_m < sensors.depth.max_range_m) return absl::OkStatus();
  return Invalid("option sensors.depth.min_range_m is ", sensors.depth.min_range_m,
                 "; it must be less than max_range_m, which is ", sensors.depth.max_range_m);
}

absl::StatusOr<Options> Options::With(const OptionTexts& texts) const {
  Options options = *this;
  for (const auto& [key, text] : texts) RETURN_IF_ERROR(options.Set(key, text));
  RETURN_IF_ERROR(options.Validate());
  return options;
}

}  // namespace voxhub
