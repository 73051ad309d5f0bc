#include "server/estimation/values.h"

namespace voxhub {

void State::RepeatFrame() {
  local_T_body.push_back(local_T_body.back());
  if (arm) arm->joints.push_back(arm->joints.back());
}

void State::KeepFrames(int first, int end) {
  const auto keep = [&](auto& frames) {
    frames.resize(end);
    frames.erase(frames.begin(), frames.begin() + first);
  };
  keep(local_T_body);
  if (arm) keep(arm->joints);
}

void State::Move(const Eigen::VectorXd& step) {
  const auto move = [&step](Eigen::Isometry3d& pose, int offset) {
    pose = Normalized(pose * Retract(step.segment<6>(offset)));
  };
  move(map_T_local, kMapOffset);
  parameters += step.segment<kParameterCount>(kParameterOffset);
  for (int frame = 0; frame < frame_count(); ++frame) move(local_T_body[frame], PoseOffset(frame));
  if (!arm) return;
  move(arm->link_T_camera, kMountOffset);
  arm->clock_s += step[kJointClockOffset];
  arm->biases += step.segment(kBiasOffset, joint_count());
  arm->gains += step.segment(GainOffset(), joint_count());
  arm->elastic_angles += step.segment(ElasticOffset(), arm->elastic_angles.size());
  for (int frame = 0; frame < frame_count(); ++frame)
    arm->joints[frame] += step.segment(FrameOffset(frame), joint_count());
}

Eigen::VectorXd State::From(const State& origin) const {
  Eigen::VectorXd step(origin.size());
  step.segment<6>(kMapOffset) = Local(origin.map_T_local.inverse() * map_T_local);
  step.segment<kParameterCount>(kParameterOffset) = parameters - origin.parameters;
  for (int frame = 0; frame < origin.frame_count(); ++frame) {
    step.segment<6>(PoseOffset(frame)) =
        Local(origin.local_T_body[frame].inverse() * local_T_body[frame]);
  }
  if (!arm || !origin.arm) return step;
  step.segment<6>(kMountOffset) = Local(origin.arm->link_T_camera.inverse() * arm->link_T_camera);
  step[kJointClockOffset] = arm->clock_s - origin.arm->clock_s;
  step.segment(kBiasOffset, joint_count()) = arm->biases - origin.arm->biases;
  step.segment(GainOffset(), joint_count()) = arm->gains - origin.arm->gains;
  step.segment(ElasticOffset(), arm->elastic_angles.size()) =
      arm->elastic_angles - origin.arm->elastic_angles;
  for (int frame = 0; frame < origin.frame_count(); ++frame)
    step.segment(FrameOffset(frame), joint_count()) =
        arm->joints[frame] - origin.arm->joints[frame];
  return step;
}

}  // namespace voxhub
