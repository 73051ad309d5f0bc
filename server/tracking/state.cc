#include "server/tracking/state.h"

namespace voxhub {

void State::Move(const Eigen::VectorXd& step) {
  const auto move = [&step](Eigen::Isometry3d& pose, int offset) {
    pose = Normalized(pose * ToPose(step.segment<6>(offset)));
  };
  move(map_T_local, kMapOffset);
  parameters += step.segment<kParameterCount>(kParameterOffset);
  for (int frame = 0; frame < frame_count(); ++frame) move(local_T_body[frame], PoseOffset(frame));
}

Eigen::VectorXd State::From(const State& origin) const {
  Eigen::VectorXd step(origin.size());
  step.segment<6>(kMapOffset) = ToMotion(origin.map_T_local.inverse() * map_T_local);
  step.segment<kParameterCount>(kParameterOffset) = parameters - origin.parameters;
  for (int frame = 0; frame < origin.frame_count(); ++frame) {
    step.segment<6>(PoseOffset(frame)) =
        ToMotion(origin.local_T_body[frame].inverse() * local_T_body[frame]);
  }
  return step;
}

}  // namespace voxhub
