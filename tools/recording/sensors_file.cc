#include "tools/recording/sensors_file.h"

#include <yaml-cpp/yaml.h>

#include <algorithm>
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

absl::Status ParseCamera(const YAML::Node& node, client::Sensors& sensors) {
  const std::vector<std::string> keys = {"width", "height",           "fx", "fy", "cx",
                                         "cy",    "depth_units_per_m"};
  RETURN_IF_ERROR(CheckKeys(node, keys));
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
  return absl::OkStatus();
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
      "depth_units_per_m: %.9g}\n",
      c.width, c.height, c.fx, c.fy, c.cx, c.cy, sensors.depth_units_per_m);
  if (sensors.base_T_camera) {
    absl::StrAppend(&yaml, "base_T_camera: [", FormatPose(*sensors.base_T_camera, ", "), "]\n");
  }
  return yaml;
}

}  // namespace voxhub
