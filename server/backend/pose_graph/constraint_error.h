// These measure how far two poses are from what their constraint says.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/LU>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// `residual` is the pose of `to`, seen from where the constraint would have it. Its error is its
// logarithm, in the plane as in space.
inline SE2::Tangent ErrorOf(const SE2& residual) {
  const double angle = residual.rotation.Log()[0];
  const double along = 1 - angle * angle * SO3::SquareTerm(std::abs(angle));
  const Eigen::Vector2d& t = residual.translation;
  return {along * t.x() + angle / 2 * t.y(), along * t.y() - angle / 2 * t.x(), angle};
}

inline SE3::Tangent ErrorOf(const SE3& residual) {
  const Eigen::Vector3d rotation_vector = residual.rotation.Log();
  const double curl = SO3::SquareTerm(rotation_vector.norm());
  const Eigen::Vector3d across = rotation_vector.cross(residual.translation);
  SE3::Tangent error;
  error << residual.translation - across / 2 + curl * rotation_vector.cross(across),
      rotation_vector;
  return error;
}

// The Jacobian is by a tangent vector of `residual`.
inline SE2::Matrix ErrorJacobian(const SE2& residual, const SE2::Tangent& error) {
  const double angle = error[2];
  const double square_term = SO3::SquareTerm(std::abs(angle));
  const double along = 1 - angle * angle * square_term;
  const Eigen::Vector2d& t = residual.translation;
  SE2::Matrix derivative = SE2::Matrix::Identity();
  derivative.topLeftCorner<2, 2>() = Eigen::Matrix2d{{along, -angle / 2}, {angle / 2, along}};
  derivative.topRightCorner<2, 1>() =
      angle * (along * square_term - 0.25) * t + Eigen::Vector2d(t.y(), -t.x()) / 2;
  return derivative;
}

// The series I + ad/2 + ad^2/12 in the Lie bracket with the error. The next term is ad^4/720.
inline SE3::Matrix ErrorJacobian(const SE3& /*miss*/, const SE3::Tangent& error) {
  const Eigen::Matrix3d shift = Hat(error.head<3>());
  const Eigen::Matrix3d rotation_vector = Hat(error.tail<3>());
  const Eigen::Matrix3d diagonal =
      Eigen::Matrix3d::Identity() + rotation_vector / 2 + rotation_vector * rotation_vector / 12;
  SE3::Matrix derivative;
  derivative << diagonal, shift / 2 + (rotation_vector * shift + shift * rotation_vector) / 12,
      Eigen::Matrix3d::Zero(), diagonal;
  return derivative;
}

template <int kDim>
struct LinearConstraint {
  LinearConstraint(const Constraint<kDim>& constraint, const SE<kDim>& from, const SE<kDim>& to) {
    const SE<kDim> residual = constraint.from_T_to.Between(from.Between(to));
    error = ErrorOf(residual);
    J_to = ErrorJacobian(residual, error);
    J_from = -J_to * to.Between(from).Adjoint();
  }

  typename SE<kDim>::Tangent error;
  typename SE<kDim>::Matrix J_from;
  typename SE<kDim>::Matrix J_to;
};

template <int kDim>
SE<kDim> ResidualOf(const PoseGraph<kDim>& graph, const Constraint<kDim>& constraint) {
  return constraint.from_T_to.Between(
      graph.poses[constraint.from].Between(graph.poses[constraint.to]));
}

template <int kDim>
double ChiSquare(const PoseGraph<kDim>& graph, const Constraint<kDim>& constraint) {
  const auto error = ErrorOf(ResidualOf(graph, constraint));
  return error.dot(constraint.information.template cast<double>() * error);
}

// This sums over the active constraints.
template <int kDim>
double ChiSquare(const PoseGraph<kDim>& graph) {
  double sum = 0;
  for (const Constraint<kDim>& constraint : graph.constraints)
    sum += constraint.is_active() ? ChiSquare(graph, constraint) : 0;
  return sum;
}

// Chance takes an inlier beyond this less than once in a million times.
template <int kDim>
inline constexpr double kMaxChiSquare = kDim == 2 ? 31 : 39;

// Real drift is partly systematic, and so grows by this factor faster than its covariance.
inline constexpr double kDriftAllowance = 2;

// The inverse of an information matrix: very large, but finite, where that is singular.
template <typename Information>
auto CovarianceOf(const Eigen::MatrixBase<Information>& information) {
  auto regular = information.template cast<double>().eval();
  regular.diagonal().array() = regular.diagonal().array() * (1 + 1e-5) + 1e-8;
  return regular.inverse().eval();
}

template <int kDim>
double ChiSquareOf(const SE<kDim>& residual, const typename SE<kDim>::Matrix& covariance) {
  const auto error = ErrorOf(residual);
  return error.dot(covariance.llt().solve(error));
}

// This is a constraint's uncertainty in two numbers, each for one axis.
struct Variances {
  template <int kDim>
  static Variances Of(const Constraint<kDim>& constraint) {
    constexpr int kRotationDof = SE<kDim>::kRotationDof;
    const auto mean = [](const auto& block) {
      return static_cast<float>(CovarianceOf(block).diagonal().mean());
    };
    return {mean(constraint.information.template topLeftCorner<kDim, kDim>()),
            mean(constraint.information.template bottomRightCorner<kRotationDof, kRotationDof>())};
  }

  float translation = 0;
  float rotation = 0;
};

}  // namespace voxhub::graph
