#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "server/frontend/estimate.h"
#include "server/frontend/rig.h"
#include "storage/records.h"

namespace voxhub {

// This class sums up what a robot's tracker has found as the constraints of its keyframes and
// submaps.
class ConstraintBuilder {
 public:
  ConstraintBuilder(TrajectoryId trajectory, const Rig& rig);

  // For each frame, before the calls below.
  void Advance(const Estimate& estimate);
  // Returns how far odometry has carried the robot with no depth since a camera last placed it.
  double blind_way_m() const { return outage_.is_measured ? outage_.blind_way_m : 0; }
  // Tracking starts afresh. The way to this frame is known only as far as odometry has measured it.
  // Returns whether it has.
  bool Break();

  ConstraintRecord AttachSubmap(SubmapId submap, const Eigen::Isometry3d& local_T_submap);
  // `given` is the pose that the robot sent, if any.
  std::vector<ConstraintRecord> AddKeyframe(const PoseRecord& pose, const Estimate& estimate,
                                            const std::optional<Eigen::Isometry3d>& given);

  struct State {
    Matrix6d since_last;
    double floor_height_m = 0;
    bool broken = false;
  };
  State Save() const { return {since_last_, floor_height_m_, broken_}; }
  // Before the first frame.
  void Restore(const State& state, NodeId last, const Eigen::Isometry3d& local_T_last,
               const Eigen::Isometry3d& local_T_camera);

 private:
  // This is a run of frames that no camera has placed.
  struct Outage {
    bool has_ended = false;
    bool is_measured = true;  // Odometry has carried all of them.
    double blind_way_m = 0;
    Matrix6d covariance = Matrix6d::Zero();
  };

  void AdvanceOutage(const Estimate& estimate, const Eigen::Isometry3d& now_T_before);
  void AddUprightConstraints(NodeId keyframe, const Estimate& estimate,
                             std::vector<ConstraintRecord>& constraints) const;

  const NodeId origin_;
  const bool has_imu_;
  const FrontendOptions options_;
  const OdometryOptions odometry_;
  NodeId last_;  // A keyframe, or the origin.
  Eigen::Isometry3d local_T_last_;
  std::optional<Eigen::Isometry3d> local_T_camera_;
  // Of the camera, in its frame: all the drift since `last_`, and the unseen part of it since the
  // submap opened.
  Matrix6d since_last_ = Matrix6d::Zero();
  Matrix6d since_submap_ = Matrix6d::Zero();
  Outage outage_;
  double floor_height_m_ = 0;
  bool broken_ = false;
};

}  // namespace voxhub
