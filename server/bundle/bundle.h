#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "server/bundle/calibration_prior.h"
#include "server/bundle/pair_factor.h"
#include "server/bundle/velocity_prior.h"
#include "server/geometry/se3.h"

namespace voxhub {

// A bundle is the least-squares problem over some keyframes: their poses, their velocities and the
// calibrations of their cameras. docs/tracking.md gives its cost.
class Bundle {
 public:
  using ViewId = int64_t;

  struct Camera {
    gpu::Camera pinhole;
    gpu::DepthNoise noise;
    CameraCalibration calibration;
    CalibrationPrior prior;
  };

  struct View {
    int camera = 0;
    Eigen::Isometry3d pose;
    FrameMotion motion;
    VelocityPrior velocity;
    // This prior holds the pose along what no pair observes, and fixes the bundle's frame.
    Eigen::Isometry3d expected_pose;
    Vector6d pose_sigmas;
    CameraCalibration::Vector scale_derivative;  // See KeyframeImages.
  };

  struct Pair {
    ViewId host = 0;
    ViewId target = 0;
    Correspondences correspondences;

    // The equations were made at these values.
    PairEquations equations;
    Eigen::Isometry3d host_T_target;
    Eigen::VectorXd parameters;
  };

  CameraModel ModelOf(ViewId view) const;
  PairEstimate EstimateOf(ViewId host, ViewId target) const;

  // Returns a pair that is linearized, for the caller to add. PairOptions explains the slack.
  Pair MakePair(ViewId host, ViewId target, Correspondences correspondences, double slack) const;

  // Linearizes again up to `max_count` pairs, those whose variables have moved most.
  void Relinearize(size_t max_count, double slack);

  // Takes one Gauss-Newton step on the pairs' equations.
  void Step();

  // Removes a view. What its pairs said of the calibration passes to the camera's prior.
  void Marginalize(ViewId view);

  // Returns the relative pose that a pair would have by itself, if all else stays as it is. Its
  // information is the first block of the pair's Hessian.
  Eigen::Isometry3d MeasuredPoseOf(const Pair& pair) const;

  std::map<int, Camera> cameras;
  std::map<ViewId, View> views;
  std::vector<Pair> pairs;

 private:
  class System;

  Eigen::VectorXd ParametersOf(const Pair& pair) const;
  Eigen::VectorXd ChangeOf(const Pair& pair) const;
  void Linearize(Pair& pair, double slack) const;
  void UndoTimeReversal();
};

}  // namespace voxhub
