#include "server/estimation/priors.h"

#include <algorithm>

namespace voxhub {
namespace {

// For what is so by definition. A covariance cannot be quite zero.
constexpr double kExact = 1e-6;

// The sigma of each parameter at the start: a MEMS IMU and wheels that nobody has calibrated.
State::Parameters StartSigmas() {
  State::Parameters sigma;
  sigma.segment<3>(State::kGyroscopeBias).setConstant(0.02);
  sigma.segment<3>(State::kAccelerometerBias).setConstant(0.05);
  sigma[State::kOdometryScale] = sigma[State::kOdometryTurnScale] = 0.02;
  sigma[State::kOdometryDrift] = sigma[State::kOdometryForwardDrift] = 0.02;
  sigma[State::kOdometryClock] = 0.1;
  sigma[State::kWallHeading] = kExact;
  return sigma;
}

}  // namespace

SlidingWindow StartWindow(const State& start, double tilt_sigma_rad) {
  Eigen::VectorXd sigma = Eigen::VectorXd::Constant(start.size(), kExact);
  sigma.segment<2>(State::kMapOffset + 3).setConstant(std::max(tilt_sigma_rad, kExact));
  sigma.segment<State::kParameterCount>(State::kParameterOffset) = StartSigmas();
  return {start, sigma};
}

void Age(SlidingWindow& window, double elapsed_s) {
  // Warmth and wear change a parameter by its starting sigma in about this time.
  constexpr double kParameterLifeS = 3600;
  // How the local frame drifts, in metres and radians for the root of a metre or radian travelled.
  constexpr double kDriftM = 0.003;
  constexpr double kDriftRad = 0.001;
  const State::Parameters variance =
      StartSigmas().cwiseAbs2() * std::min(elapsed_s / kParameterLifeS, 1.0);
  window.Diffuse(State::kParameterOffset, variance.asDiagonal().toDenseMatrix());

  // It turns about where the robot is, not about its origin.
  const int newest = window.first_open_frame() - 1;
  const Eigen::Isometry3d& local_T_body = window.state().local_T_body[newest];
  const double way = Local(window.state().local_T_body[newest - 1].inverse() * local_T_body).norm();
  const Matrix6d root = Adjoint(local_T_body) * PerAxis(kDriftM, kDriftRad).asDiagonal();
  const Matrix6d drift = way * root * root.transpose();
  window.Diffuse(State::kMapOffset, drift);
}

}  // namespace voxhub
