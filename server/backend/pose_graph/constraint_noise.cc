#include "server/backend/pose_graph/constraint_noise.h"

#include "server/backend/pose_graph/constraint_error.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub::graph {
namespace {

bool IsFromTracking(const ConstraintRecord& constraint) {
  using enum ConstraintKind;
  const ConstraintKind kind = constraint.id.kind;
  return kind == kOdometry || kind == kSubmap || kind == kSubmapOrigin;
}

}  // namespace

Matrix6d DriftCovariance(const Vector6d& step) {
  Matrix6d covariance = step.norm() * DiagonalCovariance(0.005, 0.003);
  // A focal length is known to about a percent, and so is the angle of each turn.
  constexpr double kTurnSigma = 0.015;
  const Eigen::Vector3d turn = step.tail<3>();
  covariance.bottomRightCorner<3, 3>() +=
      kTurnSigma * kTurnSigma * turn * turn.normalized().transpose();
  return covariance;
}

Matrix6d SlipCovariance(const ConstraintRecord& constraint, double way_share) {
  // A direction is unchecked if its variance is this many times what tracking would give.
  constexpr double kMinRatio = 9;
  constexpr double kSlipSigmas = 5;
  if (!IsFromTracking(constraint)) return Matrix6d::Zero();
  Matrix6d tracked =
      DriftCovariance(Local(constraint.from_T_to)) + DiagonalCovariance(0.002, 0.002);
  if (constraint.id.kind != ConstraintKind::kOdometry) tracked += DeformationCovariance();
  const Matrix6d covariance = CovarianceOf(constraint.information);
  const auto [ratios, directions] = Eigendecompose(covariance, tracked);
  const Vector6d is_unchecked = (ratios.array() > kMinRatio).cast<double>();
  const Matrix6d onto = tracked * directions * is_unchecked.asDiagonal() * directions.transpose();
  // Wheels that spin report a way that they did not make, so that can be wrong by all of itself.
  Vector6d spin = Vector6d::Zero();
  spin.head<3>() = way_share * constraint.from_T_to.inverse().translation();
  return onto * (kSlipSigmas * kSlipSigmas * covariance + spin * spin.transpose()) *
         onto.transpose();
}

bool IsDeadReckoned(const ConstraintRecord& constraint) {
  return IsFromTracking(constraint) &&
         Eigendecompose(CovarianceOf(constraint.information), DeformationCovariance()).values[0] >
             1;
}

Matrix6d InformationInUse(const ConstraintRecord& constraint) {
  // Once wheels are known to have spun, their way tells next to nothing.
  constexpr double kSpunWayShare = 2;
  return constraint.status == ConstraintStatus::kSlipped
             ? InflateCovariance(constraint.information, SlipCovariance(constraint, kSpunWayShare))
             : constraint.information;
}

}  // namespace voxhub::graph
