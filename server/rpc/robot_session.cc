#include "server/rpc/robot_session.h"

#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/robots/localizer.h"
#include "server/robots/robot_mapper.h"
#include "server/rpc/messages.h"

namespace voxhub {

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
  ASSIGN_OR_RETURN(const Sensors sensors, FromProto(open.sensors()));
  const Assumptions assumptions{open.assumptions().wheeled(), open.assumptions().manhattan()};
  if (assumptions.wheeled && !sensors.base_T_camera) {
    return Invalid("a wheeled robot needs base_T_camera among its sensors");
  }
  std::optional<double> voxel_size_m;
  if (open.has_voxel_size_m()) voxel_size_m = open.voxel_size_m();
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map,
                   open.localize() ? backend.maps->Find(open.map())
                                   : backend.maps->FindOrCreate(open.map(), voxel_size_m));
  ASSIGN_OR_RETURN(const std::shared_ptr<LoopCloser> closer, backend.closers.Of(map));
  if (open.localize()) {
    return std::make_unique<RobotSession>(std::make_unique<Localizer>(closer, sensors, assumptions),
                                          TrajectoryId{}, map->voxel_size_m());
  }
  ASSIGN_OR_RETURN(const TrajectoryId trajectory, map->AddTrajectory(open.robot(), sensors));
  const Pacing pacing = open.pacing() == v1::OpenStream::REPLAY ? Pacing::kReplay : Pacing::kLive;
  return std::make_unique<RobotSession>(
      std::make_unique<RobotMapper>(closer, trajectory, assumptions, pacing), trajectory,
      map->voxel_size_m());
}

RobotSession::RobotSession(std::unique_ptr<Navigator> navigator, TrajectoryId trajectory,
                           double voxel_size_m)
    : voxel_size_m_(voxel_size_m),
      trajectory_(trajectory),
      navigator_(std::move(navigator)),
      samples_(navigator_->front_end().sensors()) {}

v1::RobotReply RobotSession::Opened() const {
  v1::RobotReply reply;
  reply.mutable_opened()->set_trajectory_id(static_cast<uint32_t>(trajectory_));
  reply.mutable_opened()->set_voxel_size_m(voxel_size_m_);
  return reply;
}

absl::StatusOr<std::vector<v1::RobotReply>> RobotSession::Answer(v1::Frame& frame,
                                                                 uint64_t sample_count) {
  for (const Sample& sample : samples_.TakeUntil(sample_count))
    navigator_->front_end().AddSample(sample);
  absl::StatusOr<v1::FramePose> pose = MapFrame(frame);
  std::vector<v1::RobotReply> replies(1);
  if (absl::IsInvalidArgument(pose.status())) {
    replies[0] = DroppedReply(frame.number(), v1::FrameDropped::REFUSED, pose.status().message());
  } else {
    ASSIGN_OR_RETURN(*replies[0].mutable_pose(), std::move(pose));
  }
  for (std::string& notice : navigator_->front_end().TakeNotices())
    replies.push_back(WarningReply(std::move(notice)));
  return replies;
}

absl::StatusOr<v1::FramePose> RobotSession::MapFrame(v1::Frame& message) {
  ASSIGN_OR_RETURN(const ViewOptions view_options, FromProto(message.view()));
  ASSIGN_OR_RETURN(Frame frame, TakeFrame(message));
  ASSIGN_OR_RETURN(const FramePose pose, navigator_->AddFrame(std::move(frame)));
  v1::FramePose reply = ToProto(pose);
  if (message.has_view()) {
    *reply.mutable_view() = ToProto(navigator_->Render(view_options));
  }
  return reply;
}

}  // namespace voxhub
