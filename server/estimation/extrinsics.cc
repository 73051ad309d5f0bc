#include "server/estimation/extrinsics.h"

namespace voxhub {
namespace {

// `positions` are those of the frame, or differ from them by a constant.
PoseExpression BaseFromLink(const KinematicTree& tree, int link, const Eigen::VectorXd& positions,
                            int frame_offset) {
  KinematicTree::Jacobian jacobian;
  PoseExpression base_T_link{tree.BaseFromLink(link, positions, &jacobian)};
  for (int joint = 0; joint < jacobian.cols(); ++joint) {
    if (!jacobian.col(joint).isZero(0))
      base_T_link.derivative.AddColumn(frame_offset + joint, jacobian.col(joint));
  }
  return base_T_link;
}

}  // namespace

PoseExpression BaseFromCamera(const Articulation& articulation, const State& state, int frame) {
  const State::Arm& arm = state.arm.value();
  return BaseFromLink(articulation.tree, articulation.cameras.front().link, arm.joints[frame],
                      state.FrameOffset(frame)) *
         Variable(arm.link_T_camera, State::kMountOffset);
}

Extrinsics Extrinsics::OfLink(const Articulation& articulation, int link) {
  Extrinsics mount;
  mount.articulation_ = &articulation;
  mount.link_ = link;
  return mount;
}

Extrinsics Extrinsics::OfBase(const Articulation* articulation) {
  return articulation != nullptr ? OfLink(*articulation, 0) : Extrinsics();
}

Extrinsics Extrinsics::OfCamera(const Sensors& sensors, const Articulation* articulation,
                                size_t camera) {
  if (articulation == nullptr) return sensors.CameraAt(camera).body_T_camera();
  if (camera == 0) return {};
  Extrinsics mount = OfLink(*articulation, articulation->cameras[camera].link);
  mount.end_T_it_ = articulation->cameras[camera].link_T_camera;
  return mount;
}

Extrinsics Extrinsics::Later(const Eigen::Isometry3d& base_T_later,
                             const Eigen::VectorXd& joint_steps) const {
  if (articulation_ == nullptr) return base_T_later * end_T_it_;
  Extrinsics later = *this;
  later.base_T_later_ = base_T_later;
  later.joint_steps_ = joint_steps;
  return later;
}

PoseExpression Extrinsics::InBody(const State& state, int frame) const {
  if (articulation_ == nullptr) return {end_T_it_};
  Eigen::VectorXd positions = state.arm.value().joints[frame];
  if (joint_steps_.size() > 0) positions += joint_steps_;
  return BaseFromCamera(*articulation_, state, frame).Inverse() * base_T_later_ *
         BaseFromLink(articulation_->tree, link_, positions, state.FrameOffset(frame)) * end_T_it_;
}

PoseExpression Extrinsics::InLocal(const State& state, int frame) const {
  if (articulation_ == nullptr) return LocalFromBody(state, frame) * end_T_it_;
  return LocalFromBody(state, frame) * InBody(state, frame);
}

}  // namespace voxhub
