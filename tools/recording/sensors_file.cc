#include "tools/recording/sensors_file.h"

#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <set>
#include <vector>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

// Every message starts with a colon, and is to follow the file's name.
template <typename... Parts>
absl::Status InvalidAt(const YAML::Mark& mark, const Parts&... parts) {
  return Invalid(":", std::max(mark.line, 0) + 1, ": ", parts...);
}

absl::Status CheckKeys(const YAML::Node& node, const std::vector<std::string>& known) {
  const std::string list = absl::StrJoin(known, ", ");
  if (!node.IsMap()) return InvalidAt(node.Mark(), "expected `key: value` pairs of ", list);
  std::set<std::string> seen;
  for (const auto& entry : node) {
    const std::string key = entry.first.Scalar();
    if (std::ranges::count(known, key) == 0) {
      return InvalidAt(entry.first.Mark(), "unknown key '", key, "'; the keys are ", list);
    }
    if (!seen.insert(key).second)
      return InvalidAt(entry.first.Mark(), "'", key, "' is given twice");
  }
  return absl::OkStatus();
}

absl::StatusOr<double> NumberOf(const YAML::Node& node, const std::string& key) {
  double number = 0;
  if (YAML::convert<double>::decode(node, number) && std::isfinite(number)) return number;
  return InvalidAt(node.Mark(), key, " must be a number, not '", node.Scalar(), "'");
}

// In the order of client::CameraKind.
constexpr std::array kKinds = {"structured_light", "stereo", "active_stereo", "time_of_flight"};

absl::Status ParseSensorModel(const YAML::Node& camera, client::Sensors& sensors) {
  if (const YAML::Node kind = camera["kind"]) {
    const auto* found = std::ranges::find(kKinds, kind.Scalar());
    if (found == kKinds.end()) {
      return InvalidAt(kind.Mark(), "there is no kind '", kind.Scalar(), "'; the kinds are ",
                       absl::StrJoin(kKinds, ", "));
    }
    sensors.kind = static_cast<client::CameraKind>(found - kKinds.begin());
  }
  const YAML::Node noise = camera["noise"];
  if (!noise) return absl::OkStatus();
  RETURN_IF_ERROR(CheckKeys(noise, {"floor_m", "growth_per_m"}));
  if (noise.size() != 2) return InvalidAt(noise.Mark(), "the noise needs floor_m and growth_per_m");
  client::DepthNoise& result = sensors.noise.emplace();
  ASSIGN_OR_RETURN(result.floor_m, NumberOf(noise["floor_m"], "floor_m"));
  ASSIGN_OR_RETURN(result.growth_per_m, NumberOf(noise["growth_per_m"], "growth_per_m"));
  return absl::OkStatus();
}

absl::Status ParseCamera(const YAML::Node& node, client::Sensors& sensors) {
  const std::vector<std::string> keys = {"width", "height",           "fx", "fy", "cx",
                                         "cy",    "depth_units_per_m"};
  std::vector<std::string> known = keys;
  known.insert(known.end(), {"kind", "noise"});
  RETURN_IF_ERROR(CheckKeys(node, known));
  std::vector<double> values;
  for (const std::string& key : keys) {
    if (!node[key]) return InvalidAt(node.Mark(), "the camera has no ", key);
    ASSIGN_OR_RETURN(values.emplace_back(), NumberOf(node[key], key));
  }
  for (const double side : {values[0], values[1]}) {
    if (side >= 1 && side <= UINT16_MAX && side == std::floor(side)) continue;
    return InvalidAt(node.Mark(), "width and height must be numbers of pixels, not ", side);
  }
  sensors.camera = {static_cast<int>(values[0]),
                    static_cast<int>(values[1]),
                    values[2],
                    values[3],
                    values[4],
                    values[5]};
  sensors.depth_units_per_m = values[6];
  return ParseSensorModel(node, sensors);
}

absl::StatusOr<Eigen::Isometry3d> ParsePose(const YAML::Node& node, const std::string& key) {
  if (!node.IsSequence())
    return InvalidAt(node.Mark(), key, " must be [tx, ty, tz, qx, qy, qz, qw]");
  std::vector<double> numbers;
  for (const YAML::Node& item : node) {
    ASSIGN_OR_RETURN(numbers.emplace_back(), NumberOf(item, key));
  }
  absl::StatusOr<Eigen::Isometry3d> pose = PoseFromNumbers(numbers);
  if (!pose.ok()) return InvalidAt(node.Mark(), key, ": ", pose.status().message());
  return pose;
}

absl::StatusOr<client::Sensors> Parse(const std::string& yaml) try {
  const YAML::Node root = YAML::Load(yaml);
  RETURN_IF_ERROR(
      CheckKeys(root, {"camera", "base_T_camera", "camera_T_imu", "camera_link", "link_T_camera"}));
  if (!root["camera"]) return InvalidAt(root.Mark(), "there is no `camera`");
  client::Sensors sensors;
  RETURN_IF_ERROR(ParseCamera(root["camera"], sensors));
  if (const YAML::Node mount = root["base_T_camera"]) {
    ASSIGN_OR_RETURN(sensors.base_T_camera, ParsePose(mount, "base_T_camera"));
  }
  if (const YAML::Node mount = root["camera_T_imu"]) {
    ASSIGN_OR_RETURN(sensors.camera_T_imu, ParsePose(mount, "camera_T_imu"));
  }
  return sensors;
} catch (const YAML::Exception& error) {
  return InvalidAt(error.mark, "this is not valid YAML: ", error.msg);
}

}  // namespace

absl::StatusOr<client::Sensors> ParseSensors(const std::string& yaml, const std::string& name) {
  absl::StatusOr<client::Sensors> sensors = Parse(yaml);
  if (!sensors.ok()) return Invalid(name, sensors.status().message());
  return sensors;
}

std::string FormatSensors(const client::Sensors& sensors) {
  const client::Camera& c = sensors.camera;
  std::string yaml = absl::StrFormat(
      "camera: {width: %d, height: %d, fx: %.9g, fy: %.9g, cx: %.9g, cy: %.9g, "
      "depth_units_per_m: %.9g, kind: %s",
      c.width, c.height, c.fx, c.fy, c.cx, c.cy, sensors.depth_units_per_m,
      kKinds.at(static_cast<size_t>(sensors.kind)));
  if (sensors.noise) {
    absl::StrAppendFormat(&yaml, ", noise: {floor_m: %.9g, growth_per_m: %.9g}",
                          sensors.noise->floor_m, sensors.noise->growth_per_m);
  }
  yaml += "}\n";
  if (sensors.base_T_camera) {
    absl::StrAppend(&yaml, "base_T_camera: [", FormatPose(*sensors.base_T_camera, ", "), "]\n");
  }
  if (sensors.camera_T_imu) {
    absl::StrAppend(&yaml, "camera_T_imu: [", FormatPose(*sensors.camera_T_imu, ", "), "]\n");
  }
  return yaml;
}

}  // namespace voxhub
