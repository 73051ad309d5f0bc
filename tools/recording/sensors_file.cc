#include "tools/recording/sensors_file.h"

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/macros.h"
#include "tools/recording/articulation_yaml.h"
#include "tools/recording/lens_yaml.h"
#include "tools/recording/scan_files.h"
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

absl::StatusOr<client::Scanner> ParseScanner(const YAML::Node& root, const std::string& key) {
  const YAML::Node node = root[key];
  const bool is_laser = key.starts_with("laser");
  client::Scanner scanner{is_laser ? client::Scanner::Kind::kLaser : client::Scanner::Kind::kLidar};
  std::vector<std::string> keys = {"min_range_m", "max_range_m", "deskewed"};
  if (is_laser)
    keys.insert(keys.end(), {"min_angle_rad", "max_angle_rad", "beam_count", "sweep_s"});
  RETURN_IF_ERROR(CheckKeys(node, keys));
  for (const auto& [name, number] : {std::pair("min_range_m", &scanner.min_range_m),
                                     {"max_range_m", &scanner.max_range_m},
                                     {"sweep_s", &scanner.sweep_s}}) {
    if (!node[name]) continue;
    ASSIGN_OR_RETURN(*number, NumberAt(node, name));
  }
  if (is_laser) {
    ASSIGN_OR_RETURN(scanner.min_angle_rad, NumberAt(node, "min_angle_rad"));
    ASSIGN_OR_RETURN(scanner.max_angle_rad, NumberAt(node, "max_angle_rad"));
  }
  if (node["beam_count"]) {
    if (!YAML::convert<int>::decode(node["beam_count"], scanner.beam_count) ||
        scanner.beam_count < 2)
      return InvalidAt(node["beam_count"].Mark(), "beam_count must be a whole number above 1");
  }
  if (node["deskewed"] && !YAML::convert<bool>::decode(node["deskewed"], scanner.deskewed))
    return InvalidAt(node["deskewed"].Mark(), "deskewed must be true or false");
  ASSIGN_OR_RETURN(const auto mount, MountAt(root, "base_T_" + key));
  if (!mount && root["camera"])
    return InvalidAt(node.Mark(), "beside a camera, the ", key, " needs base_T_", key);
  scanner.base_T_scanner = mount.value_or(Eigen::Isometry3d::Identity());
  return scanner;
}

// This also checks all keys of the file.
absl::StatusOr<std::vector<client::Scanner>> ParseScanners(const YAML::Node& root,
                                                           std::vector<std::string> keys) {
  std::vector<std::string> scanner_keys;
  for (const std::string kind : {"lidar", "laser"}) {
    for (const std::string number : {"", "_2", "_3", "_4"}) {
      keys.insert(keys.end(), {kind + number, absl::StrCat("base_T_", kind, number)});
      if (!root.IsMap() || !root[kind + number]) break;
      scanner_keys.push_back(kind + number);
    }
  }
  RETURN_IF_ERROR(CheckKeys(root, keys));
  std::vector<client::Scanner> scanners;
  for (const std::string& key : scanner_keys) {
    ASSIGN_OR_RETURN(scanners.emplace_back(), ParseScanner(root, key));
  }
  return scanners;
}

absl::StatusOr<SensorsFile> Parse(const YAML::Node& root) {
  SensorsFile file;
  client::Sensors& sensors = file.sensors;
  ASSIGN_OR_RETURN(
      sensors.scanners,
      ParseScanners(root, {"camera", "base_T_camera", "camera_T_imu", "color_camera",
                           "camera_T_color", "other_cameras", "camera_link", "link_T_camera",
                           "robot", "self_calibration", "scanner_T_imu"}));
  if (!root["camera"]) {
    if (sensors.scanners.empty())
      return InvalidAt(root.Mark(), "there is no `camera`, `lidar` or `laser`");
    sensors.base_T_camera = sensors.scanners.front().base_T_scanner;
    ASSIGN_OR_RETURN(sensors.camera_T_imu, MountAt(root, "scanner_T_imu"));
    return file;
  }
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

std::string FormatScanners(std::span<const client::Scanner> scanners) {
  std::string yaml;
  for (size_t i = 0; i < scanners.size(); ++i) {
    const client::Scanner& s = scanners[i];
    const std::string key = KeyOfScanner(scanners, i);
    absl::StrAppendFormat(&yaml, "%s: {min_range_m: %.9g, max_range_m: %.9g, deskewed: %s", key,
                          s.min_range_m, s.max_range_m, s.deskewed ? "true" : "false");
    if (s.kind == client::Scanner::Kind::kLaser) {
      absl::StrAppendFormat(&yaml, ", min_angle_rad: %.9g, max_angle_rad: %.9g, sweep_s: %.9g",
                            s.min_angle_rad, s.max_angle_rad, s.sweep_s);
    }
    absl::StrAppend(&yaml, "}\nbase_T_", key, ": [", FormatPose(s.base_T_scanner, ", "), "]\n");
  }
  return yaml;
}

}  // namespace

absl::StatusOr<SensorsFile> ParseSensors(const std::string& yaml, const std::string& name) {
  return ParseYaml(yaml, name, Parse);
}

std::string FormatSensors(const SensorsFile& file) {
  const client::Sensors& sensors = file.sensors;
  if (!sensors.has_camera()) {
    return FormatScanners(sensors.scanners) +
           (sensors.camera_T_imu
                ? absl::StrCat("scanner_T_imu: [", FormatPose(*sensors.camera_T_imu, ", "), "]\n")
                : "");
  }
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
  yaml += FormatScanners(sensors.scanners);
  if (sensors.self_calibration) yaml += FormatSelfCalibration(*sensors.self_calibration);
  if (!file.other_cameras.empty())
    absl::StrAppend(&yaml, "other_cameras: [", absl::StrJoin(file.other_cameras, ", "), "]\n");
  if (sensors.articulation)
    absl::StrAppend(&yaml, "robot:\n", FormatArticulation(*sensors.articulation));
  return yaml;
}

}  // namespace voxhub
