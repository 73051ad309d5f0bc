#include "tools/viewer/scene_sessions.h"

#include <algorithm>
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"

namespace voxhub {
namespace {

// The lengths of the runs of cells, in turn of those that stand still and those that move.
Json PointsToJson(const std::vector<Eigen::Vector3d>& points) {
  Json json = Json::array();
  for (const Eigen::Vector3d& point : points) json.push_back(ToJson(point));
  return json;
}

Json MoversToJson(const client::Movers& movers) {
  std::vector<int> runs = {0};
  for (const uint8_t cell : movers.cells) {
    if ((cell > UINT8_MAX / 2) != (runs.size() % 2 == 0)) runs.push_back(0);
    ++runs.back();
  }
  return {{"width", movers.width}, {"height", movers.height}, {"runs", runs}};
}

Json IdToJson(const client::PackedTileId& id) {
  return {{"submap", id.submap}, {"cube", id.cube ? absl::StrJoin(*id.cube, ",") : ""}};
}

Json SubmapToJson(const client::SceneSubmap& submap) {
  Json json = {
      {"id", submap.id}, {"pose", ToJson(submap.map_T_submap)}, {"bounds", ToJson(submap.bounds)}};
  if (!submap.trail) return json;
  Json& trail = json["trail"] = Json::array();
  for (const auto& [trajectory, frame, p] : *submap.trail) {
    const Eigen::Vector3i cm = (100 * p).array().round().cast<int>();
    trail.push_back({trajectory, frame, cm.x(), cm.y(), cm.z()});
  }
  return json;
}

PageReply ToReply(const client::SceneUpdate& update) {
  PageReply reply{{{"removedSubmaps", update.removed_submaps},
                   {"component", update.component},
                   {"bounds", ToJson(update.bounds)},
                   {"missingBases", update.missing_base_count},
                   {"more", update.more}}};
  Json& json = reply.json;
  for (const char* list : {"removedTiles", "submaps", "tiles", "robots"})
    json[list] = Json::array();
  for (const client::PackedTileId& id : update.removed_tiles)
    json["removedTiles"].push_back(IdToJson(id));
  for (const client::SceneSubmap& submap : update.submaps)
    json["submaps"].push_back(SubmapToJson(submap));
  for (const auto& [id, detail, mesh] : update.tiles) {
    json["tiles"].emplace_back(IdToJson(id)).update({{"detail", detail}, {"size", mesh.size()}});
    reply.bytes += mesh;
  }
  for (const client::LiveRobot& robot : update.robots) {
    json["robots"].push_back({{"name", robot.name},
                              {"trajectory", robot.trajectory_id},
                              {"component", robot.component},
                              {"state", robot.state},
                              {"pose", ToJson(robot.map_T_camera)},
                              {"rate", robot.rate_hz},
                              {"movingShare", robot.moving_share}});
    if (robot.movers) json["robots"].back()["movers"] = MoversToJson(*robot.movers);
    json["robots"].back()["measuredFigure"] = PointsToJson(robot.measured_figure);
    json["robots"].back()["correctedFigure"] = PointsToJson(robot.corrected_figure);
  }
  if (update.loop_ends) json["loopEnds"] = PointsToJson(*update.loop_ends);
  return reply;
}

}  // namespace

std::shared_ptr<SceneSessions::Session> SceneSessions::Find(const std::string& id, bool create) {
  constexpr size_t kMaxSessions = 32;
  // A browser lets a hidden page ask once a minute.
  constexpr absl::Duration kMaxIdle = absl::Minutes(3);
  const absl::Time now = SteadyNow();
  const absl::MutexLock lock(&mutex_);
  std::erase_if(sessions_,
                [now, kMaxIdle](const auto& entry) { return now - entry.second->used > kMaxIdle; });
  if (create && sessions_.size() >= kMaxSessions) {
    sessions_.erase(std::ranges::min_element(sessions_, {},
                                             [](const auto& entry) { return entry.second->used; }));
  }
  if (create) sessions_[id] = std::make_shared<Session>();
  const auto found = sessions_.find(id);
  if (found == sessions_.end()) return nullptr;
  found->second->used = now;
  return found->second;
}

absl::StatusOr<PageReply> SceneSessions::Next(const client::Connection& connection,
                                              const Json& request) {
  client::Outlook outlook{.region = RegionOf(request),
                          .wants_loops = request.value("loops", false),
                          .wants_fused = request.value("fused", false)};
  outlook.cell_angle_rad = request.value("cellAngle", outlook.cell_angle_rad);
  outlook.budget_bytes = request.value("budget", outlook.budget_bytes);
  if (const Json eye = request.value("eye", Json()); !eye.is_null()) outlook.eye = VectorOf(eye);
  const std::string map = request.at("map");
  const uint32_t component = request.value("component", 0u);

  const std::shared_ptr<Session> session =
      Find(request.at("session"), request.value("first", false));
  if (!session) return absl::AbortedError("the session has ended");
  const absl::MutexLock lock(&session->mutex);
  if (!session->watch) session->watch = client::SceneWatch::Start(connection, map, component);
  ASSIGN_OR_RETURN(const client::SceneUpdate update, session->watch->Next(outlook));
  return ToReply(update);
}

}  // namespace voxhub
