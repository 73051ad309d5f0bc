#pragma once

#include <Eigen/Geometry>

#include "gpu/sensor_model.h"
#include "server/bundle/correspondences.h"

namespace voxhub {

// These are the normal equations of the correspondences between two frames. A landmark is its
// host's measurement and no variable, so bundle adjustment on these is structureless.
//
// The unknowns are a tangent vector of the target's pose relative to the host, the changes of the
// target's velocity and of the host's, and that of their calibration. If they have two cameras, the
// target's calibration comes first.
struct PairEquations {
  enum Offset { kPose = 0, kTargetVelocity = 6, kHostVelocity = 12, kCalibration = 18 };

  Eigen::MatrixXd hessian;
  Eigen::VectorXd gradient;
  int corner_inliers = 0;
  int surface_inliers = 0;
};

struct PairOptions {
  enum class Unknowns { kTarget, kOneCamera, kTwoCameras };

  // With kTarget the equations end after the target's velocity.
  Unknowns unknowns = Unknowns::kOneCamera;
  gpu::DepthNoise host_noise;
  gpu::DepthNoise target_noise;
  // While the estimate is rough, the Cauchy loss is this many times as wide.
  double slack = 1;
};

PairEquations LinearizePair(const Correspondences& correspondences, const PairEstimate& estimate,
                            const PairOptions& options);

}  // namespace voxhub
