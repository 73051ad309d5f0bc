#include "tools/viewer/map_calls.h"

#include <cmath>
#include "proto/status/macros.h"

namespace voxhub {

absl::StatusOr<PageReply> DescribeMap(const client::Connection& connection, const Json& request) {
  ASSIGN_OR_RETURN(const client::MapDescription map, connection.DescribeMap(request.at("map")));
  Json trajectories = Json::array();
  for (const client::TrajectoryDescription& t : map.trajectories) {
    Json laser_heights = Json::array();
    for (const client::Scanner& scanner : t.sensors.scanners) {
      if (scanner.kind == client::Scanner::Kind::kLaser)
        laser_heights.push_back(scanner.base_T_scanner.translation().z());
    }
    trajectories.push_back({{"id", t.id},
                            {"hasCamera", t.sensors.has_camera()},
                            {"laserHeights", laser_heights},
                            {"robot", t.robot},
                            {"component", t.component},
                            {"frames", t.frame_count},
                            {"keyframes", t.keyframe_count}});
  }
  return PageReply{{{"voxelSize", map.voxel_size_m},
                    {"submaps", map.submap_count},
                    {"loops", map.loop_count},
                    {"trajectories", trajectories}}};
}

absl::StatusOr<PageReply> RenderView(const client::Connection& connection, const Json& request) {
  ASSIGN_OR_RETURN(const Eigen::Isometry3d map_T_camera, PoseOf(request.at("pose")));
  const int width = request.at("width");
  const int height = request.at("height");
  const double focal_px = request.at("focal");
  const client::Camera camera{
      width, height, focal_px, focal_px, (width - 1.0) / 2, (height - 1.0) / 2};
  const client::ViewOptions options{.color = true,
                                    .depth_units_per_m = request.at("unitsPerMetre")};
  ASSIGN_OR_RETURN(const client::View view,
                   connection.RenderView(request.at("map"), map_T_camera, options, camera,
                                         request.value("component", 0)));
  PageReply reply;
  reply.bytes.assign(reinterpret_cast<const char*>(view.depth.data()),
                     view.depth.size() * sizeof(uint16_t));
  reply.bytes.append(view.rgb.begin(), view.rgb.end());
  return reply;
}

absl::StatusOr<PageReply> ReadSlice(const client::Connection& connection, const Json& request) {
  constexpr double kMaxDistanceM = 2.55;  // What a byte holds.
  ASSIGN_OR_RETURN(
      const client::Slice slice,
      connection.ReadSlice(request.at("map"), {BandOf(request), RegionOf(request), kMaxDistanceM,
                                               request.value("component", 0u)}));
  PageReply reply{{{"cellSize", slice.cell_size_m},
                   {"origin", {slice.origin.x(), slice.origin.y()}},
                   {"width", slice.width},
                   {"height", slice.height}}};
  for (size_t i = 0; i < slice.occupancy.size(); ++i) {
    reply.bytes.push_back(static_cast<char>(slice.occupancy[i]));
    reply.bytes.push_back(static_cast<char>(std::lround(100 * slice.distances_m[i])));
  }
  return reply;
}

}  // namespace voxhub
