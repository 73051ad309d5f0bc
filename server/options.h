// These are all the settings that depend on a user's sensor, robot, site or machine. options.cc has
// each one's unit, range and meaning, and `voxhub options` prints them.
#pragma once

#include <map>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"

namespace voxhub {

struct DepthOptions {
  double min_range_m = 0;
  double max_range_m = 10;
  double noise_floor_m = 0;
  double noise_growth_per_m = 0;
};

struct ColorOptions {
  double min_brightness = 16;
  bool registration = true;
};

struct OdometryOptions {
  double translation_noise = 0.02;
  double heading_noise = 0.01;
  double rotation_noise = 0.03;
  double calibration_sigma = 0.02;
  double time_offset_sigma_s = 0.1;
  double max_gap_s = 0.55;
};

// The first four have the names and units of Kalibr's imu.yaml.
struct ImuOptions {
  double gyroscope_noise_density = 0.002;
  double gyroscope_random_walk = 0.0002;
  double accelerometer_noise_density = 0.02;
  double accelerometer_random_walk = 0.002;
  double gyroscope_bias_sigma = 0.02;
  double accelerometer_bias_sigma = 0.2;
  double scale_sigma = 0.02;
  double time_offset_s = 0;
  double time_offset_sigma_s = 0.03;
  double gravity = 9.81;
};

struct SensorOptions {
  DepthOptions depth;
  ColorOptions color;
  OdometryOptions odometry;
  ImuOptions imu;
  bool self_calibration = true;
};

struct FrontendOptions {
  double keyframe_parallax_rad = 0.06;
  double keyframe_rotation_rad = 0.12;
  double linear_velocity_sigma = 1;
  double angular_velocity_sigma = 2;
  double dense_interval_s = 0.15;
  double max_lost_s = 1.5;
  double floor_sigma_m = 0.02;
  double floor_sigma_rad = 0.05;
  double wall_sigma_deg = 0.25;
};

struct MapOptions {
  double voxel_size_m = 0.02;
  double submap_travel_m = 3;
  double submap_path_m = 12;
  double submap_turn_rad = 7;
  int submap_max_keyframes = 100;
  int submap_max_leaves = 40'000;
  double lasting_s = 1.5;
};

struct BackendOptions {
  bool operator==(const BackendOptions&) const = default;

  bool loop_closure = true;
  double loop_spacing_m = 0.4;
  double loop_radius_m = 2.5;
  double min_inlier_ratio = 0.75;
  double min_inlier_ratio_proximity = 0.9;
  double max_changed_m2 = 1.6;
  bool merging = true;
  bool clearing = true;
  double clearing_range_m = 4;
  double max_contradiction_m = 4;
  bool tags = false;
  int refinement_rounds = 3;
  double idle_refinement_s = 10;
};

struct ObstacleOptions {
  double range_m = 4;
  double lifetime_s = 5;
  double body_radius_m = 0.35;
};

struct ServiceOptions {
  int frame_threads = 0;
  int reader_threads = 0;
  int export_threads = 0;
  int kernel_threads = 0;
  int gpu_index = 0;
  int gpu_count = 1;
  double max_frame_wait_s = 0.015;
  double idle_map_s = 60;  // A robot that has lost its link is back by then.
};

// This holds values as text, by keys such as "backend.merging". Files and the protocol have them
// so.
using OptionTexts = std::map<std::string, std::string>;

struct Options {
  // Returns these options with some replaced. The error names an unknown key or a bad value.
  absl::StatusOr<Options> With(const OptionTexts& texts) const;
  // Parses and checks one value. The error does not depend on any other option.
  absl::Status Set(const std::string& key, const std::string& text);
  // Checks the range of each option, and that they agree with each other.
  absl::Status Validate() const;

  SensorOptions sensors;
  FrontendOptions frontend;
  MapOptions map;
  BackendOptions backend;
  ObstacleOptions obstacles;
  ServiceOptions service;
};

// This describes one option, and points to its value.
struct OptionField {
  std::string Text() const;
  // Returns the values that it takes, in words.
  std::string Range() const;

  const char* key;
  std::variant<double*, int*, bool*> value;
  const char* unit;
  double least;
  double most;
  const char* help;
  bool may_be_zero = false;  // Zero is outside the range, and asks for an automatic value.
};

// Returns all options, those of one section together.
std::vector<OptionField> FieldsOf(Options& options);

}  // namespace voxhub
