#pragma once

#include <cmath>
#include <cstdint>

#include "server/estimation/relative_pose_factor.h"
#include "server/frontend/wheel/odometry_buffer.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {

inline int64_t OdometryStamp(int64_t frame_stamp_ns, const State::Parameters& parameters) {
  return frame_stamp_ns + std::llround(1e9 * parameters[State::kOdometryClock]);
}

// Errors add up as a random walk, so variances grow in proportion to distance, angle and time.
inline Matrix6d OdometryCovariance(const OdometryMotion& odometry, double elapsed_s) {
  // In metres and radians. A camera shakes on its mount, which no odometry sees.
  constexpr double kShake = 0.001;
  const double distance_m = odometry.motion.head<3>().norm();
  const double angle_rad = odometry.motion.tail<3>().norm();
  const Vector6d walk = PerAxis(0.02, 0.01).cwiseAbs2() * distance_m +
                        PerAxis(0.005, 0.03).cwiseAbs2() * angle_rad +
                        PerAxis(0.005, 0.005).cwiseAbs2() * elapsed_s;
  const double unseen = std::hypot(kShake, odometry.interpolation_sigma);
  return odometry.covariance.value_or(walk.asDiagonal()) + unseen * unseen * Matrix6d::Identity();
}

// Wheel or leg odometry. `odometry` is what `log` gives for the two stamps, which are on its clock.
inline RelativePoseFactor OdometryFactor(const OdometryMotion& odometry, const OdometryBuffer& log,
                                         int64_t from_ns, int64_t to_ns,
                                         const State::Parameters& parameters) {
  constexpr int kFirst = State::kOdometryScale;
  const Vector6d& raw = odometry.motion;
  RelativePoseFactor factor{
      .sqrt_information = SqrtInformation(OdometryCovariance(odometry, ToSeconds(to_ns - from_ns))),
      .cauchy_scale = kDefaultCauchyScale,
      .first_parameter = kFirst,
      .measured_with = parameters.segment<6>(kFirst)};
  Matrix6d& by = factor.by_parameters;
  by.col(State::kOdometryScale - kFirst).head<3>() = raw.head<3>();
  by.col(State::kOdometryTurnScale - kFirst).tail<3>() = raw.tail<3>();
  by(5, State::kOdometryDrift - kFirst) = raw.head<3>().norm();
  by(5, State::kOdometryForwardDrift - kFirst) = raw.x();
  factor.motion = raw + by * factor.measured_with;

  // Wide enough to smooth the steps of the samples, and even, so that their noise favours no side.
  constexpr int64_t kShiftNs = 30'000'000;
  const OdometryMotion earlier = log.Between(from_ns - kShiftNs, to_ns - kShiftNs);
  const OdometryMotion later = log.Between(from_ns + kShiftNs, to_ns + kShiftNs);
  if (earlier.fault == OdometryMotion::Fault::kNone && later.fault == earlier.fault) {
    by.col(State::kOdometryClock - kFirst) =
        (later.motion - earlier.motion) / ToSeconds(2 * kShiftNs);
  }
  return factor;
}

}  // namespace voxhub
