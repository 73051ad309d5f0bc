#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/json.h"
#include "tools/cli/source.h"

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
                                      {"depth_units_per_m", t.sensors.depth_units_per_m}}}});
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
                 t.robot, t.component, t.frame_count, t.keyframe_count);
    absl::PrintF("  camera %dx%d, fx %g, fy %g, cx %g, cy %g\n", c.width, c.height, c.fx, c.fy,
                 c.cx, c.cy);
  }
}

}  // namespace

absl::Status RunInfo(const InfoArguments& arguments) {
  if (!arguments.source.server.address.empty() && arguments.source.map.empty())
    return RunList({.server = arguments.source.server, .json = arguments.json});
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));

  ASSIGN_OR_RETURN(const client::MapDescription map, source.connection.DescribeMap(source.map));
  if (arguments.json) {
    absl::PrintF("%s", ToText(MapToJson(map)));
  } else {
    Print(map);
  }
  return absl::OkStatus();
}

}  // namespace voxhub
