#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "server/calibration/track.h"
#include "server/estimation/extrinsics.h"
#include "server/estimation/normal_equations.h"
#include "server/frontend/arm/arm_variables.h"
#include "server/frontend/arm/joint_factors.h"
#include "server/geometry/se3.h"

namespace voxhub {

// What a robot's own sensors told at a view.
struct KinematicMeasurement {
  std::vector<EncoderReading> joints;  // Of the chain. A continuous one is unwound.
  std::optional<Eigen::Isometry3d> odom_T_base;
};

// The tracker's variables and factors over all views at once, with landmarks in place of the model.
// Here the body is the base, since no prior keeps an old linearization, and that of the first view
// is the origin.
class BatchProblem {
 public:
  // `chain` has only the joints that carry its one camera, and must outlive it.
  BatchProblem(const Articulation& chain, std::vector<KinematicMeasurement> kinematics,
               const Eigen::Isometry3d& camera_T_color);

  // Takes one Gauss-Newton step. Returns its length for the extrinsics, in metres and radians.
  double Step(std::vector<FeatureTrack>& tracks, double cauchy_scale);
  // Sets how far the offsets may wander to how far they do.
  void FitWander();

  // Both put it back to what the robot gave. The second takes a row that is to stay zero when it
  // multiplies the change of the extrinsics from there.
  void FixJoint(int joint);
  void FixExtrinsics(const Vector6d& row) { frozen_rows_.push_back(row); }

  // This is for the extrinsics and then the biases, as of the last step.
  Eigen::MatrixXd Covariance() const;
  std::vector<Eigen::Isometry3d> ColorCameras() const;
  const Eigen::Isometry3d& link_T_camera() const { return values_.pose(kLinkFromCamera); }
  const Eigen::VectorXd& biases() const { return values_.vector(kEncoderBiases); }
  double wander_rad() const { return wander_rad_; }

 private:
  PoseExpression LocalFromColor(int view) const {
    return PoseExpression::Of(values_, BodyPose(view)) * BaseFromCamera(chain_, values_, view) *
           camera_T_color_;
  }
  int view_count() const { return static_cast<int>(kinematics_.size()); }
  int OffsetOf(const Key& key) const { return values_.at(key).offset; }
  FactorGraph JointFactors(int view) const;
  void AddPriors(NormalEquations& equations) const;
  void AddTracks(std::vector<FeatureTrack>& tracks, double cauchy_scale,
                 NormalEquations& equations) const;

  const Articulation& chain_;
  const std::vector<KinematicMeasurement> kinematics_;
  const Eigen::Isometry3d camera_T_color_;
  Values values_;
  double wander_rad_;
  std::vector<Vector6d> frozen_rows_;
  std::vector<int> free_;  // The entries of a step that are solved for, rising.
  Eigen::MatrixXd hessian_;
};

}  // namespace voxhub
