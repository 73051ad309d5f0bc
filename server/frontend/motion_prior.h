#pragma once

#include <optional>
#include <vector>

#include "server/estimation/relative_pose_factor.h"
#include "server/options.h"

namespace voxhub {

// The motion prior says how the robot moved to a frame, by everything but the map. It starts as
// constant velocity, and each measurement model replaces or adds what it knows better.
struct MotionPrior {
  // Returns the body's motion as a tangent vector. `values` need not have the frame's own pose.
  Vector6d BodyMotion(const Values& values) const;
  Matrix6d BodyCovariance(const Values& values) const;

  RelativePoseFactor base;
  // Odometry or encoders measured the whole motion, so it can carry a frame that vision does not.
  bool measured = false;
  // These vector variables lie between the base and the body, and stepped with these sigmas.
  std::vector<std::pair<Key, Eigen::VectorXd>> step_sigmas;

  // A sensor on the body itself has measured these parts of its motion, with this information.
  std::optional<Eigen::Vector3d> translation;
  std::optional<Eigen::Vector3d> rotation;
  Matrix6d information = Matrix6d::Zero();
};

// Returns the tangent vector per second.
Vector6d VelocityOf(const Vector6d& motion, double elapsed_s);

RelativePoseFactor ConstantVelocityFactor(FrameIndex frame, const Vector6d& velocity,
                                          double elapsed_s, const FrontendOptions& options);

}  // namespace voxhub
