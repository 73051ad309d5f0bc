#include "server/bundle/calibration_prior.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace voxhub {
namespace {

// These are the places of the terms in x^2 and y^2 within a polynomial of the depth.
constexpr int kXx = 3;
constexpr int kYy = 5;

// The prior is independent in the coordinates that this gives. A depth mostly bows with the radius,
// so the terms in x^2 and y^2 become their mean and half their difference. A robot that turns only
// about the vertical then learns both.
CalibrationPrior::Matrix IndependentFromStored() {
  CalibrationPrior::Matrix result = CalibrationPrior::Matrix::Identity();
  for (const int first : {CameraCalibration::kDepthOffset, CameraCalibration::kDepthGain}) {
    const std::array<int, 2> squares = {first + kXx, first + kYy};
    result(squares, squares) = Eigen::Matrix2d{{0.5, 0.5}, {0.5, -0.5}};
  }
  return result;
}

}  // namespace

CalibrationPrior::CalibrationPrior(const Sensors& sensors) : initial(sensors.initial_calibration) {
  constexpr double kFixed = 1e-7;
  // Cameras are usually this far from what their users say of them. The focal lengths of TUM's
  // three Kinects are 1.5% RMS from the nominal one.
  sigmas_ << 0.03, 0.03, 0.02, 0.02,         // Times.
      0.015, 0.003, 0.01, 0.01, 0.02, 0.01,  // Optics.
      0.02, 0.003, 0.01, 0.01, 0.06, 0.06,   // Registration.
      0.01, 0.01, 0.01, 0.02, 0.01, 0.005,   // Depth offset.
      0.02, 0.01, 0.01, 0.02, 0.01, 0.005;   // Depth gain.
  if (!sensors.registers_color)
    sigmas_.segment<CameraCalibration::kOpticsCount>(CameraCalibration::kRegistration)
        .setConstant(kFixed);
  // An initial calibration of the depth is an earlier estimate, and counts as the pairs of some
  // seconds.
  if (!initial.values.tail<2 * CameraCalibration::kTermCount>().isZero(0)) pair_count_ = 200;
  if (!sensors.self_calibrates) sigmas_.setConstant(kFixed);

  constexpr double kLeastShare = 0.15;
  least_sigmas_ = kLeastShare * sigmas_;
  for (const int first : {CameraCalibration::kDepthOffset, CameraCalibration::kDepthGain})
    least_sigmas_[first + kYy] = least_sigmas_[first + kXx];
  // Patches that grow or shrink between views are matched with a bias of up to half a percent,
  // which passes for a scale of the colour. Below the usual width it grows with a pixel's size.
  constexpr double kUsualWidth = 320;
  least_sigmas_[CameraCalibration::kRegistration] *=
      1.5 * std::max(kUsualWidth / sensors.camera.width, 1.0);
}

void CalibrationPrior::Add(const Equations& equations, const CameraCalibration& calibration) {
  // Old pairs fade over about this many, so that the estimate follows a camera as it warms.
  constexpr double kMemory = 1 - 1.0 / 5000;
  pair_count_ = kMemory * pair_count_ + 1;
  information_ = kMemory * information_ + equations.hessian;
  weighted_mean_ =
      kMemory * weighted_mean_ + equations.hessian * calibration.values - equations.gradient;
}

// What the camera model lacks is alike in all pairs, and does not average out. So the pull towards
// the initial calibration grows with their number, or a motion that hardly observes a parameter
// would in time move it anywhere.
CalibrationPrior::Equations CalibrationPrior::At(const CameraCalibration& calibration,
                                                 double pair_count) const {
  constexpr double kIndependentPairs = 20;
  Vector pull =
      sigmas_.cwiseAbs2().cwiseInverse() * (1 + (pair_count_ + pair_count) / kIndependentPairs);
  const Matrix basis = IndependentFromStored();
  Vector error = basis * (calibration.values - initial.values);
  using enum CameraCalibration::Index;
  // Most parameters of a camera are far smaller than those sigmas. So the prior has a narrow core
  // too, whose hold fades once the images take a parameter out of it. The radial bow has none,
  // since most cameras have that flaw.
  Vector core_weights = Vector::Constant(30);
  core_weights[kDepthOffset + kXx] = 0;
  constexpr double kCoreShare = 0.15;
  pull.array() *= 1 + core_weights.array() /
                          (1 + (error.array() / (kCoreShare * sigmas_.array())).square()).pow(1.5);
  // Intrinsics that are this many sigmas off are simply wrong, and the prior lets go of them.
  constexpr double kWrongSigmas = 3;
  for (int i = CameraCalibration::kOptics;
       i < CameraCalibration::kOptics + int{CameraCalibration::kRadial2}; ++i)
    pull[i] /= 1 + std::pow(error[i] / (kWrongSigmas * sigmas_[i]), 4);
  constexpr double kHeldSigmaS = 1e-4;
  const int later =
      calibration.values[kDepthTime] > calibration.values[kColorTime] ? kDepthTime : kColorTime;
  pull[later] = std::max(pull[later], 1 / (kHeldSigmaS * kHeldSigmaS));
  error[later] = calibration.values[later];
  const Matrix weighted = basis.transpose() * pull.asDiagonal();
  return {information_ + weighted * basis,
          information_ * calibration.values - weighted_mean_ + weighted * error};
}

CalibrationPrior::Vector CalibrationPrior::HoldInsignificant(const CameraCalibration& before,
                                                             const Vector& estimate,
                                                             const Matrix& covariance) const {
  // A group is let go at the first many sigmas of any member, and held again below the second.
  constexpr double kReleaseSigmas = 1.5;
  constexpr double kHoldSigmas = kReleaseSigmas / 2;
  const Vector offset = estimate - initial.values;
  const Vector sigmas = (covariance.diagonal() + least_sigmas_.cwiseAbs2()).cwiseSqrt();
  std::vector<int> held;
  for (const auto& [first, end] : {std::pair<int, int>(0, CameraCalibration::kOptics),
                                   {CameraCalibration::kOptics, CameraCalibration::kCount}}) {
    const auto largest = [&, first = first, end = end](const Vector& change) {
      return change.cwiseQuotient(sigmas).segment(first, end - first).cwiseAbs().maxCoeff();
    };
    const bool was_held = largest(before.values - initial.values) < 1e-3;
    if (largest(offset) > (was_held ? kReleaseSigmas : kHoldSigmas)) continue;
    for (int i = first; i < end; ++i) held.push_back(i);
  }
  Vector force = Vector::Zero();
  if (!held.empty())
    force(held) = Eigen::VectorXd(
        Eigen::MatrixXd(covariance(held, held)).llt().solve(Eigen::VectorXd(-offset(held))));
  return force;
}

}  // namespace voxhub
