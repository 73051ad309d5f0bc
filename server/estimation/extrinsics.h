#pragma once

#include <Eigen/Geometry>
#include <functional>

#include "server/estimation/pose_expression.h"

namespace voxhub {

// This is `local_T_body` at a frame. docs/concepts.md draws the coordinate frames.
constexpr Key BodyPose(FrameIndex frame) { return {"local_T_body", frame}; }

// Extrinsics say where a sensor or a part sits on the body: rigidly, or as a function of variables
// such as joints. Factors compose their poses through this, and so serve robots of both kinds.
class Extrinsics {
 public:
  using Function = std::function<PoseExpression(const Values&, FrameIndex)>;

  // The default is the body itself.
  Extrinsics() = default;
  Extrinsics(const Eigen::Isometry3d& body_T_sensor)  // NOLINT(google-explicit-constructor)
      : constant_(body_T_sensor) {}
  explicit Extrinsics(Function body_T_sensor) : function_(std::move(body_T_sensor)) {}

  PoseExpression InBody(const Values& values, FrameIndex frame) const {
    return function_ ? function_(values, frame) : PoseExpression{constant_};
  }
  PoseExpression InLocal(const Values& values, FrameIndex frame) const {
    return PoseExpression::Of(values, BodyPose(frame)) * InBody(values, frame);
  }

  Eigen::Isometry3d body_T_sensor(const Values& values, FrameIndex frame) const {
    return InBody(values, frame).pose;
  }
  Eigen::Isometry3d local_T_sensor(const Values& values, FrameIndex frame) const {
    return values.pose(BodyPose(frame)) * body_T_sensor(values, frame);
  }
  // Returns the sensor's pose at a frame, relative to its pose at the frame before.
  Eigen::Isometry3d StepTo(const Values& values, FrameIndex frame) const {
    return local_T_sensor(values, frame - 1).inverse() * local_T_sensor(values, frame);
  }

 private:
  Eigen::Isometry3d constant_ = Eigen::Isometry3d::Identity();
  Function function_;
};

}  // namespace voxhub
