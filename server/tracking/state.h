#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "server/tracking/pose_math.h"

namespace voxhub {

// The variables of tracking.
//
// The "body" is the robot's base, or the camera where there is none. The "local" frame is the one
// in which the robot's own submaps stand still. It drifts as they do, and so what gravity, the
// floor and the walls tell of the map goes into `map_T_local`.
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

  // Places in a step, which is a small change of all variables.
  static constexpr int kMapOffset = 0;
  static constexpr int kParameterOffset = 6;
  static constexpr int PoseOffset(int frame) {
    return kParameterOffset + kParameterCount + 6 * frame;
  }

  int frame_count() const { return static_cast<int>(local_T_body.size()); }
  int size() const { return PoseOffset(frame_count()); }

  void Move(const Eigen::VectorXd& step);
  // The step that leads here from `origin`, which may lack the newest frames.
  Eigen::VectorXd From(const State& origin) const;

  Eigen::Isometry3d map_T_local = Eigen::Isometry3d::Identity();
  Parameters parameters = Parameters::Zero();
  std::vector<Eigen::Isometry3d> local_T_body;  // Of the frames in the window, oldest first.
};

}  // namespace voxhub
