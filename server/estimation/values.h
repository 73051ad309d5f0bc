#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "server/geometry/se3.h"

namespace voxhub {

// The variables of tracking.
//
// The "body" is the robot's base, or the camera where there is none. Of a robot with joints it is
// the first camera too: what vision tells is then of one variable, and stays true in the prior
// however far the joints are corrected later. The "local" frame is the one in which the robot's own
// submaps stand still. It drifts as they do, and so what gravity, the floor and the walls tell of
// the map goes into `map_T_local`.
struct State {
  // Places in `parameters`.
  enum Parameter {
    kGyroscopeBias = 0,      // Three, in rad/s.
    kAccelerometerBias = 3,  // Three, in m/s^2.
    // What the odometry lacks: a share of each distance, a share of each turn,
    kOdometryScale = 6,
    kOdometryTurnScale,
    // a turn about z for each metre, and one more that changes sign in reverse.
    kOdometryDrift,
    kOdometryForwardDrift,
    kOdometryClock,  // Seconds to add to a frame's stamp to get the odometry's.
    kWallHeading,    // Of the building's x axis, about the map's z.
    kParameterCount,
  };
  using Parameters = Eigen::Matrix<double, kParameterCount, 1>;

  // What an articulated robot adds.
  struct Arm {
    int joint_count() const { return static_cast<int>(biases.size()); }

    Eigen::Isometry3d link_T_camera = Eigen::Isometry3d::Identity();  // The first camera's.
    double clock_s = 0;      // To add to a frame's stamp to get the encoders'.
    Eigen::VectorXd biases;  // What to add to each encoder, whatever the configuration.
    Eigen::VectorXd gains;   // The share of each step that an encoder lacks, about here.
    // For each elastic pair, the angle whose tangent is its ratio.
    Eigen::VectorXd elastic_angles;
    std::vector<Eigen::VectorXd> joints;  // The true positions, at each frame.
  };

  // Places in a step, which is a small change of all variables. Any entry has five more after it,
  // but for those of the last pose.
  static constexpr int kMapOffset = 0;
  static constexpr int kParameterOffset = 6;
  static constexpr int kMountOffset = kParameterOffset + kParameterCount;
  static constexpr int kJointClockOffset = kMountOffset + 6;
  static constexpr int kBiasOffset = kJointClockOffset + 1;
  int GainOffset() const { return kBiasOffset + joint_count(); }
  int ElasticOffset() const { return GainOffset() + joint_count(); }
  // A frame has its joints, and then its pose.
  int FrameOffset(int frame) const {
    const int first =
        arm ? ElasticOffset() + static_cast<int>(arm->elastic_angles.size()) : kMountOffset;
    return first + (joint_count() + 6) * frame;
  }
  int PoseOffset(int frame) const { return FrameOffset(frame) + joint_count(); }

  int joint_count() const { return arm ? arm->joint_count() : 0; }
  int frame_count() const { return static_cast<int>(local_T_body.size()); }
  int newest() const { return frame_count() - 1; }
  int size() const { return FrameOffset(frame_count()); }

  // Adds a frame that is like the newest.
  void RepeatFrame();
  // Keeps the frames from `first` to before `end`.
  void KeepFrames(int first, int end);

  void Move(const Eigen::VectorXd& step);
  // The step that leads here from `origin`, which may lack the newest frames.
  Eigen::VectorXd From(const State& origin) const;

  Eigen::Isometry3d map_T_local = Eigen::Isometry3d::Identity();
  Parameters parameters = Parameters::Zero();
  std::vector<Eigen::Isometry3d> local_T_body;  // Of the frames in the window, oldest first.
  std::optional<Arm> arm;
};

}  // namespace voxhub
