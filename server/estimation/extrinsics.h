#pragma once

#include <Eigen/Geometry>

#include "server/estimation/pose_expression.h"
#include "server/kinematics/articulation.h"
#include "storage/sensors.h"

namespace voxhub {

// Where something sits on the body: rigidly, or beyond joints. Factors compose their poses through
// this, and so serve robots of both kinds.
class Extrinsics {
 public:
  Extrinsics() = default;
  Extrinsics(const Eigen::Isometry3d& body_T_it) : end_T_it_(body_T_it) {}  // NOLINT(*-explicit-*)
  // These refer to the articulation, which is null for a rigid robot.
  static Extrinsics OfLink(const Articulation& articulation, int link);
  static Extrinsics OfBase(const Articulation* articulation);
  static Extrinsics OfCamera(const Sensors& sensors, const Articulation* articulation,
                             size_t camera);

  // A moment after the frame, when the base and the joints have moved on by so much. Not for the
  // first camera of an articulated robot.
  Extrinsics Later(const Eigen::Isometry3d& base_T_later, const Eigen::VectorXd& joint_steps) const;

  PoseExpression InBody(const State& state, int frame) const;
  PoseExpression InLocal(const State& state, int frame) const;
  // Both at the newest frame.
  Eigen::Isometry3d body_T_it(const State& state) const {
    return InBody(state, state.newest()).pose;
  }
  Eigen::Isometry3d local_T_it(const State& state) const {
    return state.local_T_body.back() * body_T_it(state);
  }
  // Where it is at the newest frame, from where it was at the one before.
  Eigen::Isometry3d LastStep(const State& state) const {
    return InLocal(state, state.newest() - 1).pose.inverse() * local_T_it(state);
  }

 private:
  const Articulation* articulation_ = nullptr;  // Null if it is rigid.
  int link_ = 0;
  Eigen::Isometry3d base_T_later_ = Eigen::Isometry3d::Identity();
  Eigen::VectorXd joint_steps_;  // Empty for none.
  Eigen::Isometry3d end_T_it_ = Eigen::Isometry3d::Identity();
};

// Of the first camera, which is always rigid.
inline Eigen::Isometry3d BodyFromCamera(const Sensors& sensors, const Articulation* articulation) {
  return articulation != nullptr ? Eigen::Isometry3d::Identity() : sensors.body_T_camera();
}

// The forward kinematics of the first camera, whose seat is a variable too.
PoseExpression BaseFromCamera(const Articulation& articulation, const State& state, int frame);

}  // namespace voxhub
