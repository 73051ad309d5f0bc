#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "proto/status/printable.h"
#include "tools/cli/commands.h"
#include "tools/cli/estimated_camera.h"
#include "tools/cli/json.h"
#include "tools/cli/source.h"
#include "tools/recording/scan_files.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

Json MapToJson(const client::MapDescription& map) {
  const auto corner = [](const Eigen::Vector3d& p) { return Json{p.x(), p.y(), p.z()}; };
  Json json = {{"voxel_size_m", map.voxel_size_m},
               {"submaps", map.submap_count},
               {"loops", map.loop_count},
               {"bounds", nullptr},
               {"trajectories", Json::array()}};
  if (!map.bounds.isEmpty()) {
    json["bounds"] = {{"min", corner(map.bounds.min())}, {"max", corner(map.bounds.max())}};
  }
  for (const client::TrajectoryDescription& t : map.trajectories) {
    const client::Camera& c = t.sensors.camera;
    json["trajectories"].push_back({{"id", t.id},
                                    {"robot", t.robot},
                                    {"component", t.component},
                                    {"frames", t.frame_count},
                                    {"keyframes", t.keyframe_count},
                                    {"camera",
                                     {{"width", c.width},
                                      {"height", c.height},
                                      {"fx", c.fx},
                                      {"fy", c.fy},
                                      {"cx", c.cx},
                                      {"cy", c.cy},
                                      {"depth_units_per_m", t.sensors.depth_units_per_m}}},
                                    {"estimated_camera", EstimatedCameraToJson(t.sensors)}});
  }
  return json;
}

void Print(const client::MapDescription& map) {
  absl::PrintF("voxel size  %g m\nsubmaps     %d\nloops       %d\n", map.voxel_size_m,
               map.submap_count, map.loop_count);
  if (!map.bounds.isEmpty()) {
    const Eigen::Vector3d& low = map.bounds.min();
    const Eigen::Vector3d& high = map.bounds.max();
    absl::PrintF("bounds      x %.2f to %.2f, y %.2f to %.2f, z %.2f to %.2f m\n", low.x(),
                 high.x(), low.y(), high.y(), low.z(), high.z());
  }
  for (const client::TrajectoryDescription& t : map.trajectories) {
    const client::Camera& c = t.sensors.camera;
    absl::PrintF("trajectory %d: robot '%s', component %d, %d frames, %d keyframes\n", t.id,
                 Printable(t.robot), t.component, t.frame_count, t.keyframe_count);
    for (size_t i = 0; i < t.sensors.scanners.size(); ++i) {
      absl::PrintF("  %s at %s\n", KeyOfScanner(t.sensors.scanners, i),
                   FormatPose(t.sensors.scanners[i].base_T_scanner));
    }
    if (!t.sensors.has_camera()) continue;
    absl::PrintF("  camera %dx%d, fx %g, fy %g, cx %g, cy %g\n", c.width, c.height, c.fx, c.fy,
                 c.cx, c.cy);
    if (const std::optional<client::SelfCalibration>& found = t.sensors.self_calibration) {
      const client::Camera e = EstimatedIntrinsics(t.sensors);
      absl::PrintF(
          "  estimated: fx %.1f, fy %.1f, cx %.1f, cy %.1f; readout %.1f ms, of the colour %.1f; "
          "colour delay %.1f ms\n",
          e.fx, e.fy, e.cx, e.cy, 1000 * found->depth_readout_s, 1000 * found->color_readout_s,
          1000 * found->color_delay_s);
    }
  }
}

// Prints a sensors.yaml for each camera, as one YAML document each.
absl::Status PrintSensors(const client::MapDescription& map, uint32_t id) {
  const auto found = std::ranges::find(map.trajectories, id, &client::TrajectoryDescription::id);
  if (found == map.trajectories.end())
    return absl::NotFoundError(absl::StrCat("the map has no trajectory ", id));
  absl::PrintF("%s", FormatSensors({found->sensors}));
  for (const client::Sensors& other : found->sensors.others)
    absl::PrintF("---\n%s", FormatSensors({other}));
  return absl::OkStatus();
}

}  // namespace

absl::Status RunInfo(const InfoArguments& arguments) {
  if (!arguments.source.server.address.empty() && arguments.source.map.empty())
    return RunList({.server = arguments.source.server, .json = arguments.json});
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));

  ASSIGN_OR_RETURN(const client::MapDescription map, source.connection.DescribeMap(source.map));
  if (arguments.sensors_of) return PrintSensors(map, *arguments.sensors_of);
  if (arguments.json) {
    absl::PrintF("%s", ToText(MapToJson(map)));
  } else {
    Print(map);
  }
  return absl::OkStatus();
}

}  // namespace voxhub
