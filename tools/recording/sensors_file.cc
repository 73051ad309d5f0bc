#include "tools/recording/sensors_file.h"

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/macros.h"
#include "tools/recording/articulation_yaml.h"
#include "tools/recording/lens_yaml.h"
#include "tools/recording/trajectory_file.h"
#include "tools/recording/yaml_file.h"

namespace voxhub {
namespace {

// In the order of client::CameraKind.
std::vector<std::string> Kinds() {
  return {"structured_light", "stereo", "active_stereo", "time_of_flight"};
}

// What depth and colour cameras have in common.
absl::Status ParseOptics(const YAML::Node& node, std::vector<std::string> further_keys,
                         client::Camera& camera, client::Lens& lens) {
  further_keys.insert(further_keys.begin(), {"width", "height", "fx", "fy", "cx", "cy",
                                             "distortion", "distortion_model"});
  RETURN_IF_ERROR(CheckKeys(node, further_keys));
  ASSIGN_OR_RETURN(camera.width, PixelsAt(node, "width"));
  ASSIGN_OR_RETURN(camera.height, PixelsAt(node, "height"));
  ASSIGN_OR_RETURN(camera.fx, NumberAt(node, "fx"));
  ASSIGN_OR_RETURN(camera.fy, NumberAt(node, "fy"));
  ASSIGN_OR_RETURN(camera.cx, NumberAt(node, "cx"));
  ASSIGN_OR_RETURN(camera.cy, NumberAt(node, "cy"));
  ASSIGN_OR_RETURN(const std::vector<double> coefficients,
                   node["distortion"] ? NumbersAt(node, "distortion") : std::vector<double>());
  ASSIGN_OR_RETURN(lens, LensAt(node, coefficients));
  return absl::OkStatus();
}

absl::StatusOr<client::SelfCalibration> ParseSelfCalibration(const YAML::Node& node) {
  client::SelfCalibration c;
  const std::pair<const char*, double*> times[] = {{"depth_readout_s", &c.depth_readout_s},
                                                   {"color_readout_s", &c.color_readout_s},
                                                   {"color_delay_s", &c.color_delay_s}};
  const std::pair<const char*, std::array<double, 6>*> lists[] = {
      {"optics", &c.optics},
      {"color_registration", &c.color_registration},
      {"depth_offset", &c.depth_offset},
      {"depth_gain", &c.depth_gain}};
  std::vector<std::string> keys;
  for (const auto& [key, time] : times) keys.emplace_back(key);
  for (const auto& [key, list] : lists) keys.emplace_back(key);
  RETURN_IF_ERROR(CheckKeys(node, keys));
  for (const auto& [key, time] : times) {
    if (!node[key]) continue;
    ASSIGN_OR_RETURN(*time, NumberAt(node, key));
  }
  for (const auto& [key, list] : lists) {
    if (!node[key]) continue;
    ASSIGN_OR_RETURN(const std::vector<double> numbers, NumbersAt(node, key));
    if (numbers.size() != list->size())
      return InvalidAt(node[key].Mark(), key, " has ", numbers.size(), " numbers; it needs 6");
    std::ranges::copy(numbers, list->begin());
  }
  return c;
}

absl::Status ParseCamera(const YAML::Node& node, SensorsFile& file) {
  client::Sensors& sensors = file.sensors;
  RETURN_IF_ERROR(ParseOptics(node, {"depth_units_per_m", "kind", "noise", "body_mask"},
                              sensors.camera, sensors.lens));
  ASSIGN_OR_RETURN(sensors.depth_units_per_m, NumberAt(node, "depth_units_per_m"));
  if (node["body_mask"]) file.body_mask = node["body_mask"].Scalar();
  if (node["kind"]) {
    ASSIGN_OR_RETURN(const size_t kind, ChoiceAt(node, "kind", Kinds()));
    sensors.kind = static_cast<client::CameraKind>(kind);
  }
  if (const YAML::Node noise = node["noise"]) {
    RETURN_IF_ERROR(CheckKeys(noise, {"floor_m", "growth_per_m"}));
    client::DepthNoise& result = sensors.noise.emplace();
    ASSIGN_OR_RETURN(result.floor_m, NumberAt(noise, "floor_m"));
    ASSIGN_OR_RETURN(result.growth_per_m, NumberAt(noise, "growth_per_m"));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::optional<Eigen::Isometry3d>> MountAt(const YAML::Node& root,
                                                         const std::string& key) {
  if (!root[key]) return std::nullopt;
  ASSIGN_OR_RETURN(const std::vector<double> numbers, NumbersAt(root, key));
  const absl::StatusOr<Eigen::Isometry3d> pose = PoseFromNumbers(numbers);
  if (!pose.ok()) return InvalidAt(root[key].Mark(), key, ": ", pose.status().message());
  return *pose;
}

absl::Status ParseRobot(const YAML::Node& root, client::Sensors& sensors) {
  if (root["robot"]) {
    ASSIGN_OR_RETURN(sensors.articulation, ParseArticulation(root["robot"]));
  }
  if (const YAML::Node link = root["camera_link"]) {
    sensors.link = link.Scalar();
    if (sensors.link.empty())
      return InvalidAt(link.Mark(), "camera_link must be the name of a link");
    if (sensors.base_T_camera)
      return InvalidAt(link.Mark(), "give camera_link or base_T_camera, not both");
  }
  ASSIGN_OR_RETURN(const auto link_T_camera, MountAt(root, "link_T_camera"));
  if (!link_T_camera) return absl::OkStatus();
  if (sensors.link.empty())
    return InvalidAt(root["link_T_camera"].Mark(), "link_T_camera needs a `camera_link`");
  sensors.link_T_camera = *link_T_camera;
  return absl::OkStatus();
}

absl::StatusOr<SensorsFile> Parse(const YAML::Node& root) {
  RETURN_IF_ERROR(CheckKeys(
      root, {"camera", "base_T_camera", "camera_T_imu", "color_camera", "camera_T_color",
             "other_cameras", "camera_link", "link_T_camera", "robot", "self_calibration"}));
  if (!root["camera"]) return InvalidAt(root.Mark(), "there is no `camera`");
  SensorsFile file;
  client::Sensors& sensors = file.sensors;
  RETURN_IF_ERROR(ParseCamera(root["camera"], file));
  ASSIGN_OR_RETURN(sensors.base_T_camera, MountAt(root, "base_T_camera"));
  ASSIGN_OR_RETURN(sensors.camera_T_imu, MountAt(root, "camera_T_imu"));
  ASSIGN_OR_RETURN(const auto camera_T_color, MountAt(root, "camera_T_color"));
  if (const YAML::Node node = root["color_camera"]) {
    client::ColorCamera& color = sensors.color.emplace();
    RETURN_IF_ERROR(ParseOptics(node, {}, color.camera, color.lens));
    if (camera_T_color) color.camera_T_color = *camera_T_color;
  } else if (camera_T_color) {
    return InvalidAt(root["camera_T_color"].Mark(), "camera_T_color needs a `color_camera`");
  }
  if (const YAML::Node node = root["self_calibration"]) {
    ASSIGN_OR_RETURN(sensors.self_calibration, ParseSelfCalibration(node));
  }
  RETURN_IF_ERROR(ParseRobot(root, sensors));
  if (const YAML::Node others = root["other_cameras"]) {
    if (!others.IsSequence())
      return InvalidAt(others.Mark(), "other_cameras must be a list of folders");
    for (const YAML::Node& folder : others) file.other_cameras.push_back(folder.Scalar());
  }
  return file;
}

std::string FormatSelfCalibration(const client::SelfCalibration& c) {
  const auto list = [](const std::array<double, 6>& numbers) {
    return absl::StrJoin(numbers, ", ");
  };
  return absl::StrFormat(
      "self_calibration:\n  depth_readout_s: %g\n  color_readout_s: %g\n  color_delay_s: %g\n"
      "  optics: [%s]\n  color_registration: [%s]\n  depth_offset: [%s]\n  depth_gain: [%s]\n",
      c.depth_readout_s, c.color_readout_s, c.color_delay_s, list(c.optics),
      list(c.color_registration), list(c.depth_offset), list(c.depth_gain));
}

std::string FormatOptics(const client::Camera& c, const client::Lens& lens) {
  std::string yaml =
      absl::StrFormat("width: %d, height: %d, fx: %.9g, fy: %.9g, cx: %.9g, cy: %.9g", c.width,
                      c.height, c.fx, c.fy, c.cx, c.cy);
  if (!lens.coefficients.empty())
    absl::StrAppend(&yaml, ", distortion: [", absl::StrJoin(lens.coefficients, ", "), "]");
  if (lens.model == client::Lens::Model::kEquidistant) yaml += ", distortion_model: equidistant";
  return yaml;
}

}  // namespace

absl::StatusOr<SensorsFile> ParseSensors(const std::string& yaml, const std::string& name) {
  return ParseYaml(yaml, name, Parse);
}

std::string FormatSensors(const SensorsFile& file) {
  const client::Sensors& sensors = file.sensors;
  std::string yaml = absl::StrFormat(
      "camera: {%s, depth_units_per_m: %.9g, kind: %s", FormatOptics(sensors.camera, sensors.lens),
      sensors.depth_units_per_m, Kinds().at(static_cast<size_t>(sensors.kind)));
  if (sensors.noise) {
    absl::StrAppendFormat(&yaml, ", noise: {floor_m: %.9g, growth_per_m: %.9g}",
                          sensors.noise->floor_m, sensors.noise->growth_per_m);
  }
  if (!file.body_mask.empty()) absl::StrAppend(&yaml, ", body_mask: ", file.body_mask);
  yaml += "}\n";
  const auto add_mount = [&yaml](const char* key, const std::optional<Eigen::Isometry3d>& mount) {
    if (mount) absl::StrAppend(&yaml, key, ": [", FormatPose(*mount, ", "), "]\n");
  };
  add_mount("base_T_camera", sensors.base_T_camera);
  if (!sensors.link.empty()) {
    absl::StrAppend(&yaml, "camera_link: ", YamlName(sensors.link), "\n");
    add_mount("link_T_camera", sensors.link_T_camera);
  }
  add_mount("camera_T_imu", sensors.camera_T_imu);
  if (sensors.color) {
    absl::StrAppend(&yaml, "color_camera: {",
                    FormatOptics(sensors.color->camera, sensors.color->lens), "}\n");
    add_mount("camera_T_color", sensors.color->camera_T_color);
  }
  if (sensors.self_calibration) yaml += FormatSelfCalibration(*sensors.self_calibration);
  if (!file.other_cameras.empty())
    absl::StrAppend(&yaml, "other_cameras: [", absl::StrJoin(file.other_cameras, ", "), "]\n");
  if (sensors.articulation)
    absl::StrAppend(&yaml, "robot:\n", FormatArticulation(*sensors.articulation));
  return yaml;
}

}  // namespace voxhub
