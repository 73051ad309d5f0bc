// These are the variables of an articulated robot, and its forward kinematics in terms of them.
#pragma once

#include "absl/status/status.h"
#include "server/estimation/extrinsics.h"
#include "server/kinematics/articulation.h"

namespace voxhub {

// This is the hand-eye calibration of the first camera.
inline constexpr Key kLinkFromCamera("link_T_camera");
// A frame's stamp plus so many seconds is the encoders'.
inline constexpr Key kEncoderTimeOffset("encoder_time_offset");
// Each encoder lacks this much, whatever the configuration.
inline constexpr Key kEncoderBiases("encoder_biases");
// Each encoder lacks this share of a step, near the present configuration.
inline constexpr Key kEncoderGains("encoder_gains");
// The tangent of each angle is the ratio of an elastic pair.
inline constexpr Key kElasticAngles("elastic_angles");
// These are the true positions of the joints at a frame.
constexpr Key JointPositions(FrameIndex frame) { return {"joint_positions", frame}; }

// Returns the variables that outlast frames, as the robot gave them.
Values GivenArm(const Articulation& articulation);
// Fails unless `saved` was estimated for these joints. A rigid robot has a null articulation.
absl::Status CheckSameJoints(const Values& saved, const Articulation* articulation);

// Returns the pose of the first camera in the base.
PoseExpression BaseFromCamera(const Articulation& articulation, const Values& values,
                              FrameIndex frame);

// A sensor may have measured a moment after the frame, when the robot had moved on by this much.
struct LaterPosture {
  Eigen::Isometry3d base_T_later = Eigen::Isometry3d::Identity();
  Eigen::VectorXd joint_steps;  // It may be empty.
};

// Returns the extrinsics of a link, or of what is mounted on it. They refer to `articulation`.
Extrinsics LinkExtrinsics(const Articulation& articulation, const Articulation::CameraMount& mount,
                          LaterPosture later = {});

}  // namespace voxhub
