#include "voxhub/scene_watch.h"

#include <grpcpp/channel.h>
#include <utility>
#include "client/messages.h"
#include "proto/status/macros.h"
#include "voxhub/v1/map_service.grpc.pb.h"

namespace voxhub::client {
namespace {

PackedTileId IdOf(const v1::PackedTileId& id) {
  if (id.cube_size() != 3) return {id.submap()};
  return {id.submap(), std::array{id.cube(0), id.cube(1), id.cube(2)}};
}

absl::StatusOr<SceneSubmap> SubmapOf(const v1::SceneSubmap& message) {
  SceneSubmap submap{message.id()};
  ASSIGN_OR_RETURN(submap.map_T_submap, FromProto(message.map_t_submap()));
  if (message.has_bounds()) {
    ASSIGN_OR_RETURN(submap.bounds, FromProto(message.bounds()));
  }
  if (message.has_trail()) submap.trail.emplace();
  for (const auto& keyframe : message.trail().keyframes())
    submap.trail->push_back(
        {keyframe.trajectory_id(), keyframe.frame_number(), FromProto(keyframe.position())});
  return submap;
}

absl::StatusOr<SceneUpdate> UpdateOf(v1::SceneUpdate message) {
  SceneUpdate update{
      .removed_submaps = {message.removed_submaps().begin(), message.removed_submaps().end()},
      .component = message.component(),
      .missing_base_count = message.missing_base_count(),
      .more = message.more()};
  for (const v1::PackedTileId& id : message.removed_tiles())
    update.removed_tiles.push_back(IdOf(id));
  for (const v1::SceneSubmap& submap : message.submaps()) {
    ASSIGN_OR_RETURN(update.submaps.emplace_back(), SubmapOf(submap));
  }
  for (v1::PackedTile& tile : *message.mutable_tiles())
    update.tiles.push_back(
        {IdOf(tile.id()), static_cast<int>(tile.detail()), std::move(*tile.mutable_mesh())});
  for (const v1::LiveRobot& robot : message.robots()) {
    ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, FromProto(robot.map_t_camera()));
    update.robots.push_back({robot.name(), robot.trajectory_id(), robot.component(),
                             static_cast<TrackingState>(robot.state()), pose, robot.rate_hz(),
                             robot.moving_share()});
    for (const v1::Vector3& end : robot.figure().measured())
      update.robots.back().measured_figure.push_back(FromProto(end));
    for (const v1::Vector3& end : robot.figure().corrected())
      update.robots.back().corrected_figure.push_back(FromProto(end));
    if (robot.has_movers()) {
      ASSIGN_OR_RETURN(update.robots.back().movers, MoversOf(robot.movers()));
    }
  }
  if (message.has_loops()) update.loop_ends.emplace();
  for (const v1::Vector3& end : message.loops().ends()) update.loop_ends->push_back(FromProto(end));
  if (message.has_bounds()) {
    ASSIGN_OR_RETURN(update.bounds, FromProto(message.bounds()));
  }
  return update;
}

class GrpcSceneWatch final : public SceneWatch {
 public:
  GrpcSceneWatch(const Connection& connection, std::string map, uint32_t component)
      : connection_(connection),
        map_(std::move(map)),
        component_(component),
        stream_(v1::MapService::NewStub(connection.channel())->WatchScene(&context_)) {}

  ~GrpcSceneWatch() override {
    if (!status_.ok()) return;
    context_.TryCancel();
    stream_->Finish();
  }

  absl::StatusOr<SceneUpdate> Next(const Outlook& outlook) override {
    RETURN_IF_ERROR(status_);
    v1::WatchSceneRequest request;
    request.set_map(map_);
    request.set_component(component_);
    if (outlook.eye) *request.mutable_eye() = VectorToProto(*outlook.eye);
    request.set_cell_angle_rad(outlook.cell_angle_rad);
    request.set_budget_bytes(outlook.budget_bytes);
    if (outlook.region) *request.mutable_region() = ToProto(*outlook.region);
    request.set_wants_loops(outlook.wants_loops);
    request.set_wants_fused(outlook.wants_fused);
    if (v1::SceneUpdate update; stream_->Write(request) && stream_->Read(&update))
      return UpdateOf(std::move(update));
    status_ = FromGrpc(stream_->Finish(), connection_);
    status_.Update(absl::InternalError("the server ended the call"));
    return status_;
  }

 private:
  const Connection connection_;
  const std::string map_;
  const uint32_t component_;
  grpc::ClientContext context_;
  const std::unique_ptr<grpc::ClientReaderWriter<v1::WatchSceneRequest, v1::SceneUpdate>> stream_;
  absl::Status status_;
};

}  // namespace

std::unique_ptr<SceneWatch> SceneWatch::Start(const Connection& connection, const std::string& map,
                                              uint32_t component) {
  return std::make_unique<GrpcSceneWatch>(connection, map, component);
}

}  // namespace voxhub::client
