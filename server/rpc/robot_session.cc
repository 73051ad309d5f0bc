#include "server/rpc/robot_session.h"

#include <utility>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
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

absl::StatusOr<std::unique_ptr<RobotSession>> RobotSession::Open(MapLibrary& maps,
                                                                 const v1::OpenStream& open) {
  constexpr size_t kMaxRobotNameBytes = 256;
  if (open.robot().size() > kMaxRobotNameBytes) {
    return Invalid("the robot's name is longer than ", kMaxRobotNameBytes, " bytes");
  }
  ASSIGN_OR_RETURN(const Sensors sensors, FromProto(open.sensors()));
  std::optional<double> voxel_size_m;
  if (open.has_voxel_size_m()) voxel_size_m = open.voxel_size_m();
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, maps.FindOrCreate(open.map(), voxel_size_m));
  ASSIGN_OR_RETURN(const TrajectoryId trajectory, map->AddTrajectory(open.robot(), sensors));
  return std::make_unique<RobotSession>(std::move(map), trajectory, sensors);
}

RobotSession::RobotSession(std::shared_ptr<Map> map, TrajectoryId trajectory,
                           const Sensors& sensors)
    : voxel_size_m_(map->voxel_size_m()),
      trajectory_(trajectory),
      mapper_(std::move(map), trajectory, sensors) {}

v1::RobotReply RobotSession::Opened() const {
  v1::RobotReply reply;
  reply.mutable_opened()->set_trajectory_id(static_cast<uint32_t>(trajectory_));
  reply.mutable_opened()->set_voxel_size_m(voxel_size_m_);
  return reply;
}

std::optional<v1::RobotReply> RobotSession::Answer(const v1::Samples& samples) {
  std::string first_complaint;
  int refused = 0;
  for (const v1::OdometrySample& sample : samples.odometry()) {
    const absl::Status status = AddOdometry(sample);
    if (status.ok() || ++refused > 1) continue;
    first_complaint = absl::StrFormat("odometry at %.6f s was refused: %s",
                                      ToSeconds(sample.stamp_ns()), status.message());
  }
  if (refused == 0) return std::nullopt;
  if (refused > 1) absl::StrAppend(&first_complaint, " (and ", refused - 1, " more samples)");
  v1::RobotReply reply;
  reply.set_warning(first_complaint);
  return reply;
}

absl::Status RobotSession::AddOdometry(const v1::OdometrySample& sample) {
  RETURN_IF_ERROR(CheckStamp(sample.stamp_ns()));
  ASSIGN_OR_RETURN(const Eigen::Isometry3d odom_T_base, FromProto(sample.odom_t_base()));
  return mapper_.AddOdometry(sample.stamp_ns(), odom_T_base);
}

absl::StatusOr<v1::RobotReply> RobotSession::Answer(v1::Frame& frame) {
  absl::StatusOr<v1::FramePose> pose = MapFrame(frame);
  if (absl::IsInvalidArgument(pose.status())) {
    return DroppedReply(frame.number(), v1::FrameDropped::REFUSED, pose.status().message());
  }
  v1::RobotReply reply;
  ASSIGN_OR_RETURN(*reply.mutable_pose(), std::move(pose));
  return reply;
}

absl::StatusOr<v1::FramePose> RobotSession::MapFrame(v1::Frame& message) {
  ASSIGN_OR_RETURN(const ViewOptions view_options, FromProto(message.view()));
  ASSIGN_OR_RETURN(Frame frame, TakeFrame(message));
  ASSIGN_OR_RETURN(const FramePose pose, mapper_.AddFrame(std::move(frame)));
  v1::FramePose reply = ToProto(pose);
  if (message.has_view()) {
    *reply.mutable_view() = ToProto(mapper_.Render(pose.map_T_camera, view_options));
  }
  return reply;
}

}  // namespace voxhub
