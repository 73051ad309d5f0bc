#include "server/rpc/robots/robot_session.h"

#include <map>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/frontend/local_mapper.h"
#include "server/frontend/localizer.h"
#include "server/frontend/map_updater.h"
#include "server/rpc/messages/articulation.h"
#include "server/rpc/messages/messages.h"
#include "server/rpc/messages/options.h"
#include "server/threads/cores.h"

namespace voxhub {

namespace {

Pacing PacingOf(const v1::OpenStream& open) {
  return open.pacing() == v1::OpenStream::REPLAY ? Pacing::kReplay : Pacing::kLive;
}

absl::StatusOr<std::unique_ptr<RobotSession>> OpenMapping(
    ServerContext& server, const std::shared_ptr<BackendThread>& backend,
    const v1::OpenStream& open, const Rig& rig, v1::StreamOpened opened) {
  Map& map = *backend->map();
  RETURN_IF_ERROR(map.CheckWritable());
  std::optional<TrajectoryId> trajectory = map.FindStream(open.stream_id());
  if (!trajectory && open.resume()) {
    return absl::NotFoundError(absl::StrCat(
        "map '", open.map(), "' does not know this stream; it was deleted or replaced meanwhile"));
  }
  if (trajectory && rig.articulation &&
      map.SensorsOf(*trajectory).others.size() != rig.sensors.others.size())
    return absl::FailedPreconditionError("the stream began with another number of cameras");
  if (!trajectory) {
    ASSIGN_OR_RETURN(
        trajectory,
        map.AddTrajectory(open.robot(), map.WithKnownCalibration(open.robot(), rig.sensors),
                          open.stream_id()));
  }
  auto mapper = std::make_unique<LocalMapper>(backend, *trajectory, rig.assumptions, PacingOf(open),
                                              rig.articulation, rig.options);
  if (const std::optional<TrajectoryId> parent = map.FindStream(open.backlog_of()))
    mapper->ContinueFrom(*parent);
  // This also stores a new trajectory, so that the robot is never told of one that a crash loses.
  ASSIGN_OR_RETURN(const LocalMapper::Resumption resumption, mapper->Resume(open.answered_frame()));
  opened.set_trajectory_id(static_cast<uint32_t>(*trajectory));
  opened.set_voxel_size_m(map.voxel_size_m());
  opened.set_last_frame(resumption.last_frame);
  for (const FramePose& pose : resumption.missed_poses) *opened.add_missed_poses() = ToProto(pose);
  return std::make_unique<RobotSession>(std::move(mapper), backend->map(), std::move(opened),
                                        server, open);
}

LiveRobot::Figure FigureOf(const Posture& posture, const Eigen::Isometry3d& map_T_base,
                           const KinematicTree& tree) {
  Eigen::VectorXd measured = posture.positions;
  for (int i = 0; i < measured.size(); ++i) measured[i] = posture.measured[i].value_or(measured[i]);
  LiveRobot::Figure figure{tree.Bones(measured), tree.Bones(posture.positions)};
  for (std::vector<Eigen::Vector3d>* ends : {&figure.measured, &figure.corrected}) {
    for (Eigen::Vector3d& end : *ends) end = map_T_base * end;
  }
  return figure;
}

absl::StatusOr<LastFix> LastFixOf(const v1::LastFix& message) {
  LastFix fix{TrajectoryId{message.component()}};
  if (message.has_map_t_odom()) {
    ASSIGN_OR_RETURN(fix.map_T_odom, FromProto(message.map_t_odom()));
  }
  if (message.has_map_t_camera()) {
    ASSIGN_OR_RETURN(fix.map_T_camera, FromProto(message.map_t_camera()));
  }
  return fix;
}

absl::StatusOr<std::unique_ptr<RobotSession>> OpenLocalizing(ServerContext& server,
                                                             const v1::OpenStream& open,
                                                             const Rig& rig,
                                                             v1::StreamOpened opened) {
  std::shared_ptr<BackendThread> backend;
  if (open.update()) {
    if (rig.articulation) return Invalid("a robot with an articulation cannot update a map");
    if (!rig.sensors.has_camera) return Invalid("a robot needs a camera to update a map");
    ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server.maps->Acquire(open.map()));
    RETURN_IF_ERROR(map->CheckWritable());
    ASSIGN_OR_RETURN(backend, server.maps->BackendOf(open.map(), map));
  }
  ASSIGN_OR_RETURN(const MapWithDatabase found, server.maps->FindWithDatabase(open.map()));
  opened.set_voxel_size_m(found.map->voxel_size_m());
  opened.set_updates(open.update());
  auto localizer = std::make_unique<Localizer>(
      found.map, found.database, found.map->WithKnownCalibration(open.robot(), rig.sensors),
      rig.assumptions, rig.articulation, rig.options);
  ASSIGN_OR_RETURN(const LastFix last_fix, Within("last_fix", LastFixOf(open.last_fix())));
  // The map may have been replaced since.
  if (found.map->CheckTrajectory(last_fix.component).ok()) localizer->Resume(last_fix);
  std::unique_ptr<LocalSlam> local_slam;
  if (backend) {
    local_slam =
        std::make_unique<MapUpdater>(backend, std::move(localizer), open.robot(), PacingOf(open));
  } else {
    local_slam = std::move(localizer);
  }
  return std::make_unique<RobotSession>(std::move(local_slam), found.map, std::move(opened), server,
                                        open);
}

v1::RobotReply CalibrationReply(const Calibration& calibration) {
  v1::RobotReply reply;
  *reply.mutable_calibration() = ToProto(calibration);
  return reply;
}

}  // namespace

v1::RobotReply DroppedReply(uint64_t number, v1::DroppedFrame::Cause cause,
                            absl::string_view reason) {
  v1::RobotReply reply;
  reply.mutable_dropped()->set_frame_number(number);
  reply.mutable_dropped()->set_cause(cause);
  reply.mutable_dropped()->set_reason(std::string(reason));
  return reply;
}

v1::RobotReply WarningReply(std::string warning) {
  v1::RobotReply reply;
  reply.set_warning(std::move(warning));
  return reply;
}

absl::StatusOr<std::unique_ptr<RobotSession>> RobotSession::Open(ServerContext& server,
                                                                 const v1::OpenStream& open) {
  constexpr size_t kMaxRobotNameBytes = 256;
  if (open.robot().size() > kMaxRobotNameBytes) {
    return Invalid("the robot's name is longer than ", kMaxRobotNameBytes, " bytes");
  }
  constexpr size_t kMaxStreamIdBytes = 64;
  if (open.stream_id().size() > kMaxStreamIdBytes)
    return Invalid("the stream's id is longer than ", kMaxStreamIdBytes, " bytes");
  ASSIGN_OR_RETURN(const CallOptions call, OptionsOfCall(server.options, open.options()));
  const Options& options = call.options;
  ASSIGN_OR_RETURN(const Sensors sensors, FromProto(open.sensors(), options.sensors));
  ASSIGN_OR_RETURN(const std::shared_ptr<const Articulation> articulation,
                   ArticulationOf(open, sensors));
  const bool is_planar = articulation && articulation->base == Articulation::Base::kPlanar;
  const Assumptions assumptions{open.assumptions().wheeled() || is_planar,
                                open.assumptions().manhattan(), open.assumptions().static_scene()};
  if (assumptions.wheeled && !sensors.base_T_camera && !articulation) {
    return Invalid("a wheeled robot needs base_T_camera among its sensors");
  }
  v1::StreamOpened opened;
  opened.set_knows_options(true);
  opened.set_takes_scans(true);
  for (const std::string& warning : call.warnings) opened.add_warnings(warning);
  const Rig rig{sensors, assumptions, articulation, options};
  if (open.localize()) return OpenLocalizing(server, open, rig, std::move(opened));
  if (open.update()) return Invalid("`update` goes with `localize`");
  std::optional<double> voxel_size_m;
  if (open.has_voxel_size_m()) voxel_size_m = open.voxel_size_m();
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map,
                   open.resume() ? server.maps->Acquire(open.map())
                                 : server.maps->AcquireOrCreate(open.map(), voxel_size_m,
                                                                options.map.voxel_size_m));
  ASSIGN_OR_RETURN(const std::shared_ptr<BackendThread> backend,
                   server.maps->BackendOf(open.map(), map));
  return OpenMapping(server, backend, open, rig, std::move(opened));
}

RobotSession::RobotSession(std::unique_ptr<LocalSlam> local_slam, std::shared_ptr<const Map> map,
                           v1::StreamOpened opened, ServerContext& server,
                           const v1::OpenStream& open)
    : opened_(std::move(opened)),
      map_(std::move(map)),
      local_slam_(std::move(local_slam)),
      articulation_(local_slam_->front_end().rig().articulation.get()),
      is_replay_(open.pacing() == v1::OpenStream::REPLAY),
      samples_(local_slam_->front_end().sensors(), articulation_),
      listing_(
          server.live_robots.Add(open.map(), open.robot(), TrajectoryId{opened_.trajectory_id()})),
      obstacles_(server.live_obstacles.Of(open.map())),
      observer_(obstacles_->AddObserver(open.robot(), open.stream_id(),
                                        local_slam_->front_end().rig().options.obstacles)),
      metrics_(server.metrics),
      series_(server.metrics.AddRobot(open.map(), open.robot())) {
  for (const CameraPipeline& pipeline : local_slam_->front_end().pipelines())
    opened_.add_halvings(pipeline.halvings());
  if (stores_frames()) log_ = StreamLog::Open(*map_, TrajectoryId{opened_.trajectory_id()});
  if (open.calibrate()) calibrator_.emplace(*articulation_, local_slam_->front_end().sensors());
}

v1::RobotReply RobotSession::Opened() const {
  v1::RobotReply reply;
  *reply.mutable_opened() = opened_;
  return reply;
}

absl::Status RobotSession::Answer(v1::Frame& frame, uint64_t sample_count, bool degraded,
                                  Send send) {
  for (const Sample& sample : samples_.TakeUntil(sample_count))
    local_slam_->front_end().AddSample(sample);
  absl::Status status;
  const auto map = [&] { status = MapFrame(frame, degraded, send); };
  // A live robot takes more than one core only when it is late.
  is_replay_ || degraded || frame.has_view() ? map() : RunOnOneCore(map);
  if (absl::IsInvalidArgument(status)) {
    series_->Count(Metrics::Result::kRefused);
    send(DroppedReply(frame.number(), v1::DroppedFrame::REFUSED, status.message()));
  } else {
    RETURN_IF_ERROR(status);
  }
  for (std::string& notice : local_slam_->front_end().TakeWarnings())
    send(WarningReply(std::move(notice)));
  if (std::optional<v1::RobotReply> reply = TakeCalibration()) send(*std::move(reply));
  return absl::OkStatus();
}

absl::Status RobotSession::AddDetail(v1::Frame& message, Send send) {
  absl::StatusOr<Frame> detail = TakeFrame(message);
  absl::Status status = detail.ok() ? local_slam_->AddDetail(*std::move(detail)) : detail.status();
  if (!absl::IsInvalidArgument(status)) return status;
  send(WarningReply(
      absl::StrCat("the detail of frame ", message.number(), " is refused: ", status.message())));
  return absl::OkStatus();
}

std::optional<v1::RobotReply> RobotSession::TakeCalibration() {
  // A replay waits, so that the same input gives the same poses.
  const std::optional<Calibration> calibration =
      calibrator_ ? calibrator_->Take(is_replay_) : std::nullopt;
  if (!calibration) return std::nullopt;
  if (calibration->enough) {
    std::map<int, double> biases;
    for (const Calibration::Joint& joint : calibration->joints) biases[joint.place] = joint.offset;
    local_slam_->front_end().AddSample(ArmCalibration{calibration->link_T_camera, biases});
  }
  return CalibrationReply(*calibration);
}

std::optional<v1::RobotReply> RobotSession::Conclude() {
  return calibrator_ ? std::optional(CalibrationReply(calibrator_->Finish())) : std::nullopt;
}

absl::Status RobotSession::MapFrame(v1::Frame& message, bool degraded, Send send) {
  ASSIGN_OR_RETURN(const ViewOptions view_options, FromProto(message.view()));
  ASSIGN_OR_RETURN(Frame frame, TakeFrame(message));
  frame.degraded = degraded;
  frame.hint = NewHintOf(message, send);
  frame.may_skip_dense = !is_replay_ && !message.has_view() && !message.wants_movers();
  Calibrator::Images images;
  if (calibrator_) images = {frame.color, frame.depth, frame.mask};
  // A live robot need not wait for the fusion, unless it wants to see that.
  const bool answers_early = !is_replay_ && !message.has_view();
  const auto on_tracked = [&](const FramePose& pose) {
    last_hint_ = message.hint().SerializeAsString();
    ShareObstacles(pose);
    if (answers_early) send(PoseReply(pose, message, degraded));
  };
  const absl::Time start = SteadyNow();
  ASSIGN_OR_RETURN(const FramePose pose, local_slam_->AddFrame(std::move(frame), on_tracked));
  const absl::Time mapped = SteadyNow();
  metrics_.Observe(Metrics::Stage::kDecode, mapped - start - pose.mapping_time);
  metrics_.Observe(Metrics::Stage::kTrack, pose.tracking_time);
  metrics_.Observe(Metrics::Stage::kFuse, pose.mapping_time - pose.tracking_time);
  if (calibrator_) calibrator_->Offer(std::move(images), pose.estimate);
  if (pose.is_keyframe && message.has_detail()) {
    v1::RobotReply request;
    request.set_wants_detail(pose.number);
    send(std::move(request));
  }
  if (answers_early) return absl::OkStatus();

  v1::RobotReply reply = PoseReply(pose, message, degraded);
  if (message.has_view()) {
    ASSIGN_OR_RETURN(View view, local_slam_->Render(view_options));
    *reply.mutable_pose()->mutable_view() = ToProto(std::move(view));
    metrics_.Observe(Metrics::Stage::kView, SteadyNow() - mapped);
  }
  send(std::move(reply));
  return absl::OkStatus();
}

// A frame is of use without its hint, so a bad one gets only a warning.
std::optional<PoseHint> RobotSession::NewHintOf(const v1::Frame& message, Send send) const {
  if (!message.has_hint() || message.hint().SerializeAsString() == last_hint_) return std::nullopt;
  const absl::StatusOr<Eigen::Isometry3d> pose = FromProto(message.hint().map_t_camera());
  const absl::StatusOr<TrajectoryId> member = ComponentOf(message.hint().component(), *map_);
  if (pose.ok() && member.ok()) {
    return PoseHint{*pose, *member == TrajectoryId{} ? map_->FirstComponent()
                                                     : map_->CorrectionOf(*member).component};
  }
  send(WarningReply(absl::StrCat("the pose hint is ignored: ",
                                 (pose.ok() ? member.status() : pose.status()).message())));
  return std::nullopt;
}

void RobotSession::ShareObstacles(const FramePose& pose) {
  if (pose.scans.empty()) return;
  const Estimate& estimate = pose.estimate;
  obstacles_->Add(*observer_,
                  {SteadyNow(), pose.stamp_ns, pose.component, estimate.map_T_local,
                   (estimate.local_T_camera * estimate.base_T_camera.inverse()).translation(),
                   pose.scans, estimate.state == TrackingState::kLost});
}

v1::RobotReply RobotSession::PoseReply(const FramePose& pose, const v1::Frame& message,
                                       bool degraded) {
  series_->Count(static_cast<Metrics::Result>(static_cast<int>(pose.estimate.state) - 1));
  v1::RobotReply reply;
  v1::FramePose& answer = *reply.mutable_pose() = ToProto(pose);
  answer.set_hurried(degraded);
  if (message.wants_movers() && !pose.dynamic_mask.mask.empty())
    *answer.mutable_movers() = ToProto(WrapMask(pose.dynamic_mask.mask));
  LiveRobot::Figure figure;
  if (const std::optional<Posture>& posture = pose.estimate.posture) {
    *answer.mutable_posture() = ToProto(*posture, pose.estimate.map_T_base(), articulation_->tree);
    figure = FigureOf(*posture, pose.estimate.map_T_base(), articulation_->tree);
  }
  listing_->Move(pose.component, pose.estimate.state, pose.estimate.map_T_camera(),
                 pose.dynamic_mask, std::move(figure));
  return reply;
}

}  // namespace voxhub
