#include "server/rpc/readers/scene_stream.h"

#include <optional>
#include <utility>
#include "server/query/scene_streamer.h"
#include "server/rpc/messages/messages.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {
namespace {

absl::StatusOr<ViewRequest> ViewRequestOf(const v1::WatchSceneRequest& request) {
  constexpr double kFarthestM = 1e9;
  ViewRequest view{.loops = request.wants_loops(), .fused = request.wants_fused()};
  ASSIGN_OR_RETURN(view.region, BoxOf(request));
  if (request.has_eye()) view.eye = FromProto(request.eye());
  if (request.has_cell_angle_rad()) view.cell_angle_rad = request.cell_angle_rad();
  if (request.has_budget_bytes()) view.budget_bytes = request.budget_bytes();
  if (view.eye && !(view.eye->norm() < kFarthestM))
    return Invalid("the eye is not a point of the map");
  if (!(view.cell_angle_rad >= 1e-4 && view.cell_angle_rad <= 1))
    return Invalid("cell_angle_rad is ", view.cell_angle_rad, "; it must be 0.0001 to 1");
  if (view.budget_bytes < 10'000 || view.budget_bytes > 1'000'000'000)
    return Invalid("budget_bytes is ", view.budget_bytes, "; it must be 10 kB to 1 GB");
  return view;
}

v1::PackedTileId IdToProto(const SceneTileId& id) {
  v1::PackedTileId message;
  message.set_submap(static_cast<uint32_t>(id.submap));
  if (id.cube) message.mutable_cube()->Add(id.cube->begin(), id.cube->end());
  return message;
}

v1::SceneSubmap SubmapToProto(const SceneUpdate::Submap& submap) {
  v1::SceneSubmap message;
  message.set_id(static_cast<uint32_t>(submap.id));
  *message.mutable_map_t_submap() = ToProto(submap.map_T_submap);
  if (!submap.bounds.isEmpty()) *message.mutable_bounds() = ToProto(submap.bounds);
  if (!submap.keyframes) return message;
  auto& trail = *message.mutable_trail();
  for (const PoseRecord& pose : *submap.keyframes) {
    auto& keyframe = *trail.add_keyframes();
    keyframe.set_trajectory_id(static_cast<uint32_t>(pose.frame.trajectory));
    keyframe.set_frame_number(pose.frame.number);
    *keyframe.mutable_position() = VectorToProto(pose.submap_T_camera.translation());
  }
  return message;
}

v1::LiveRobot RobotToProto(const LiveRobot& robot) {
  v1::LiveRobot message;
  message.set_name(robot.name);
  message.set_trajectory_id(static_cast<uint32_t>(robot.trajectory));
  message.set_component(static_cast<uint32_t>(robot.component));
  message.set_state(static_cast<v1::TrackingState>(robot.state));
  *message.mutable_map_t_camera() = ToProto(robot.map_T_camera);
  message.set_rate_hz(robot.rate_hz);
  message.set_moving_share(robot.dynamic_mask.share);
  if (robot.dynamic_mask.share > 0)
    *message.mutable_movers() = ToProto(WrapMask(robot.dynamic_mask.mask));
  for (const Eigen::Vector3d& end : robot.figure.measured)
    *message.mutable_figure()->add_measured() = VectorToProto(end);
  for (const Eigen::Vector3d& end : robot.figure.corrected)
    *message.mutable_figure()->add_corrected() = VectorToProto(end);
  return message;
}

v1::SceneUpdate UpdateToProto(const SceneUpdate& update) {
  v1::SceneUpdate message;
  for (const SubmapId id : update.removed_submaps)
    message.add_removed_submaps(static_cast<uint32_t>(id));
  for (const SceneTileId& id : update.removed_tiles) *message.add_removed_tiles() = IdToProto(id);
  for (const SceneUpdate::Submap& submap : update.submaps)
    *message.add_submaps() = SubmapToProto(submap);
  for (const auto& [id, detail, packed] : update.tiles) {
    v1::PackedTile& tile = *message.add_tiles();
    *tile.mutable_id() = IdToProto(id);
    tile.set_detail(detail);
    tile.set_mesh(*packed);
  }
  if (update.loops) {
    auto& loops = *message.mutable_loops();
    for (const LoopEnds& loop : *update.loops) {
      for (const Eigen::Vector3d& end : loop) *loops.add_ends() = VectorToProto(end);
    }
  }
  message.set_component(static_cast<uint32_t>(update.component));
  if (!update.bounds.isEmpty()) *message.mutable_bounds() = ToProto(update.bounds);
  message.set_missing_base_count(update.missing_base_count);
  message.set_more(update.more);
  return message;
}

// Reads a request, answers it, and again.
class SceneStream final : public grpc::ServerBidiReactor<v1::WatchSceneRequest, v1::SceneUpdate> {
 public:
  SceneStream(ServerContext& server, AuthContext auth) : server_(server), auth_(std::move(auth)) {
    auth_.status().ok() ? StartRead(&request_) : Finish(ToGrpc(auth_.status()));
  }

  void OnReadDone(bool ok) override {
    if (!ok) return Finish(grpc::Status::OK);
    server_.readers.Post([this] {
      const absl::Status status = CatchToStatus([this] { return Answer(); });
      status.ok() ? StartWrite(&update_) : Finish(ToGrpc(status));
    });
  }
  void OnWriteDone(bool ok) override {
    ok ? StartRead(&request_) : Finish(grpc::Status::CANCELLED);
  }
  void OnDone() override { delete this; }

 private:
  absl::Status Answer() {
    ASSIGN_OR_RETURN(const ViewRequest view, ViewRequestOf(request_));
    if (!streamer_) {
      map_name_ = request_.map();
      RETURN_IF_ERROR(auth_.Check(Permission::kRead, map_name_));
      ASSIGN_OR_RETURN(std::shared_ptr<Map> map, server_.maps->Find(map_name_));
      ASSIGN_OR_RETURN(const TrajectoryId component, ComponentOf(request_.component(), *map));
      streamer_.emplace(std::move(map), component);
    }
    ASSIGN_OR_RETURN(const SceneUpdate update, streamer_->Next(view));
    update_ = UpdateToProto(update);
    for (const LiveRobot& robot : server_.live_robots.RobotsOf(map_name_))
      *update_.add_robots() = RobotToProto(robot);
    for (const LiveRobot& robot : server_.maps->RobotsElsewhere(map_name_))
      *update_.add_robots() = RobotToProto(robot);
    return absl::OkStatus();
  }

  ServerContext& server_;
  const AuthContext auth_;
  v1::WatchSceneRequest request_;
  v1::SceneUpdate update_;
  std::string map_name_;
  std::optional<SceneStreamer> streamer_;
};

}  // namespace

grpc::ServerBidiReactor<v1::WatchSceneRequest, v1::SceneUpdate>* StartSceneStream(
    ServerContext& server, AuthContext auth) {
  return new SceneStream(server, std::move(auth));
}

}  // namespace voxhub
