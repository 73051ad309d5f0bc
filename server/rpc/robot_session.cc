#include "server/rpc/robot_session.h"

#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/robots/localizer.h"
#include "server/robots/robot_mapper.h"
#include "server/rpc/messages.h"

namespace voxhub {

namespace {

absl::StatusOr<std::unique_ptr<RobotSession>> OpenMapping(Backend& backend,
                                                          const std::shared_ptr<LoopCloser>& closer,
                                                          const v1::OpenStream& open,
                                                          const Sensors& sensors,
                                                          const Assumptions& assumptions) {
  Map& map = *closer->map();
  RETURN_IF_ERROR(map.CheckWritable());
  std::optional<TrajectoryId> trajectory = map.FindStream(open.stream_id());
  if (!trajectory && open.resume()) {
    return absl::NotFoundError(absl::StrCat(
        "map '", open.map(), "' does not know this stream; it was deleted or replaced meanwhile"));
  }
  if (!trajectory) {
    ASSIGN_OR_RETURN(trajectory, map.AddTrajectory(open.robot(), sensors, open.stream_id()));
  }
  auto mapper = std::make_unique<RobotMapper>(
      closer, *trajectory, assumptions,
      open.pacing() == v1::OpenStream::REPLAY ? Pacing::kReplay : Pacing::kLive);
  // This also stores a new trajectory, so that the robot is never told of one that a crash loses.
  ASSIGN_OR_RETURN(const RobotMapper::Resumption resumption, mapper->Resume(open.answered_frame()));
  v1::StreamOpened opened;
  opened.set_trajectory_id(static_cast<uint32_t>(*trajectory));
  opened.set_voxel_size_m(map.voxel_size_m());
  opened.set_last_frame(resumption.last_frame);
  for (const FramePose& pose : resumption.missed_poses) *opened.add_missed_poses() = ToProto(pose);
  return std::make_unique<RobotSession>(std::move(mapper), std::move(opened), backend, open);
}

}  // namespace

v1::RobotReply DroppedReply(uint64_t number, v1::FrameDropped::Cause cause,
                            absl::string_view reason) {
  v1::RobotReply reply;
  reply.mutable_dropped()->set_number(number);
  reply.mutable_dropped()->set_cause(cause);
  reply.mutable_dropped()->set_reason(std::string(reason));
  return reply;
}

v1::RobotReply WarningReply(std::string warning) {
  v1::RobotReply reply;
  reply.set_warning(std::move(warning));
  return reply;
}

absl::StatusOr<std::unique_ptr<RobotSession>> RobotSession::Open(Backend& backend,
                                                                 const v1::OpenStream& open) {
  constexpr size_t kMaxRobotNameBytes = 256;
  if (open.robot().size() > kMaxRobotNameBytes) {
    return Invalid("the robot's name is longer than ", kMaxRobotNameBytes, " bytes");
  }
  constexpr size_t kMaxStreamIdBytes = 64;
  if (open.stream_id().size() > kMaxStreamIdBytes)
    return Invalid("the stream's id is longer than ", kMaxStreamIdBytes, " bytes");
  ASSIGN_OR_RETURN(const Sensors sensors, FromProto(open.sensors()));
  const Assumptions assumptions{open.assumptions().wheeled(), open.assumptions().manhattan(),
                                open.assumptions().static_scene()};
  if (assumptions.wheeled && !sensors.base_T_camera) {
    return Invalid("a wheeled robot needs base_T_camera among its sensors");
  }
  std::optional<double> voxel_size_m;
  if (open.has_voxel_size_m()) voxel_size_m = open.voxel_size_m();
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map,
                   open.localize() || open.resume()
                       ? backend.maps->Find(open.map())
                       : backend.maps->FindOrCreate(open.map(), voxel_size_m));
  ASSIGN_OR_RETURN(const std::shared_ptr<LoopCloser> closer, backend.closers.Of(map));
  if (!open.localize()) return OpenMapping(backend, closer, open, sensors, assumptions);
  v1::StreamOpened opened;
  opened.set_voxel_size_m(map->voxel_size_m());
  return std::make_unique<RobotSession>(std::make_unique<Localizer>(closer, sensors, assumptions),
                                        std::move(opened), backend, open);
}

RobotSession::RobotSession(std::unique_ptr<Navigator> navigator, v1::StreamOpened opened,
                           Backend& backend, const v1::OpenStream& open)
    : opened_(std::move(opened)),
      navigator_(std::move(navigator)),
      samples_(navigator_->front_end().sensors()),
      listing_(backend.board.Add(open.map(), open.robot(), TrajectoryId{opened_.trajectory_id()})),
      metrics_(backend.metrics),
      series_(backend.metrics.AddRobot(open.map(), open.robot())) {}

v1::RobotReply RobotSession::Opened() const {
  v1::RobotReply reply;
  *reply.mutable_opened() = opened_;
  return reply;
}

absl::StatusOr<std::vector<v1::RobotReply>> RobotSession::Answer(v1::Frame& frame,
                                                                 uint64_t sample_count,
                                                                 bool hurried) {
  for (const Sample& sample : samples_.TakeUntil(sample_count))
    navigator_->front_end().AddSample(sample);
  absl::StatusOr<v1::FramePose> pose = MapFrame(frame, hurried);
  std::vector<v1::RobotReply> replies(1);
  if (absl::IsInvalidArgument(pose.status())) {
    series_->Count(Metrics::Result::kRefused);
    replies[0] = DroppedReply(frame.number(), v1::FrameDropped::REFUSED, pose.status().message());
  } else {
    ASSIGN_OR_RETURN(*replies[0].mutable_pose(), std::move(pose));
  }
  for (std::string& notice : navigator_->front_end().TakeNotices())
    replies.push_back(WarningReply(std::move(notice)));
  return replies;
}

absl::StatusOr<v1::FramePose> RobotSession::MapFrame(v1::Frame& message, bool hurried) {
  ASSIGN_OR_RETURN(const ViewOptions view_options, FromProto(message.view()));
  ASSIGN_OR_RETURN(Frame frame, TakeFrame(message));
  frame.hurried = hurried;
  const absl::Time start = absl::Now();
  ASSIGN_OR_RETURN(const FramePose pose, navigator_->AddFrame(std::move(frame)));
  const absl::Time mapped = absl::Now();
  metrics_.Observe(Metrics::Stage::kDecode, mapped - start - pose.mapping_time);
  metrics_.Observe(Metrics::Stage::kTrack, pose.tracking_time);
  metrics_.Observe(Metrics::Stage::kFuse, pose.mapping_time - pose.tracking_time);
  series_->Count(static_cast<Metrics::Result>(static_cast<int>(pose.estimate.state) - 1));
  listing_->Move(pose.component, pose.estimate.state, pose.estimate.map_T_camera(), pose.movers);
  v1::FramePose reply = ToProto(pose);
  reply.set_hurried(hurried);
  if (message.wants_movers() && !pose.movers.mask.empty())
    *reply.mutable_movers() = ToProto(WrapMask(pose.movers.mask));
  if (message.has_view()) {
    ASSIGN_OR_RETURN(View view, navigator_->Render(view_options));
    *reply.mutable_view() = ToProto(std::move(view));
    metrics_.Observe(Metrics::Stage::kView, absl::Now() - mapped);
  }
  return reply;
}

}  // namespace voxhub
