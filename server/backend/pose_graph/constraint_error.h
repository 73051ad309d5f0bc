// How far two poses are from what their link says.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/LU>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// `miss` is the pose of `to`, seen from where the link would have it. The errors are those that
// benchmarks are scored by: x, y and the angle in the plane, and the logarithm in space.
inline Rigid<2>::Motion ErrorOf(const Rigid<2>& miss) {
  return {miss.translation.x(), miss.translation.y(), miss.rotation.Log()[0]};
}

inline Rigid<3>::Motion ErrorOf(const Rigid<3>& miss) {
  const Eigen::Vector3d turn = miss.rotation.Log();
  const double angle = turn.norm();
  const double curl =
      angle < 0.01 ? 1.0 / 12 : (1 - angle / 2 / std::tan(angle / 2)) / angle / angle;
  const Eigen::Vector3d across = turn.cross(miss.translation);
  Rigid<3>::Motion error;
  error << miss.translation - across / 2 + curl * turn.cross(across), turn;
  return error;
}

// By a small motion of `miss`.
inline Rigid<2>::Matrix ErrorDerivative(const Rigid<2>& miss, const Rigid<2>::Motion& /*error*/) {
  Rigid<2>::Matrix derivative = Rigid<2>::Matrix::Identity();
  derivative.topLeftCorner<2, 2>() = miss.rotation.matrix();
  return derivative;
}

// The series I + ad/2 + ad^2/12 in the Lie bracket with the error. The next term is ad^4/720.
inline Rigid<3>::Matrix ErrorDerivative(const Rigid<3>& /*miss*/, const Rigid<3>::Motion& error) {
  const Eigen::Matrix3d shift = -Rotation<3>::Lever(error.head<3>());
  const Eigen::Matrix3d turn = -Rotation<3>::Lever(error.tail<3>());
  const Eigen::Matrix3d diagonal = Eigen::Matrix3d::Identity() + turn / 2 + turn * turn / 12;
  Rigid<3>::Matrix derivative;
  derivative << diagonal, shift / 2 + (turn * shift + shift * turn) / 12, Eigen::Matrix3d::Zero(),
      diagonal;
  return derivative;
}

template <int kDim>
struct LinearLink {
  LinearLink(const Link<kDim>& link, const Rigid<kDim>& from, const Rigid<kDim>& to) {
    const Rigid<kDim> miss = link.from_T_to.To(from.To(to));
    error = ErrorOf(miss);
    by_to = ErrorDerivative(miss, error);
    by_from = -by_to * to.To(from).Adjoint();
  }

  typename Rigid<kDim>::Motion error;
  typename Rigid<kDim>::Matrix by_from;
  typename Rigid<kDim>::Matrix by_to;
};

template <int kDim>
Rigid<kDim> MissOf(const PoseGraph<kDim>& graph, const Link<kDim>& link) {
  return link.from_T_to.To(graph.poses[link.from].To(graph.poses[link.to]));
}

template <int kDim>
double ChiSquare(const PoseGraph<kDim>& graph, const Link<kDim>& link) {
  const auto error = ErrorOf(MissOf(graph, link));
  return error.dot(link.information.template cast<double>() * error);
}

// Of the links in force.
template <int kDim>
double ChiSquare(const PoseGraph<kDim>& graph) {
  double sum = 0;
  for (const Link<kDim>& link : graph.links) sum += link.in_force() ? ChiSquare(graph, link) : 0;
  return sum;
}

// Chance takes a sound link beyond this less than once in a million times.
template <int kDim>
inline constexpr double kMaxChiSquare = kDim == 2 ? 31 : 39;

// The inverse of an information matrix: very large, but finite, where that is singular.
template <typename Information>
auto CovarianceOf(const Eigen::MatrixBase<Information>& information) {
  auto regular = information.template cast<double>().eval();
  regular.diagonal().array() = regular.diagonal().array() * (1 + 1e-5) + 1e-8;
  return regular.inverse().eval();
}

template <int kDim>
double ChiSquareOf(const Rigid<kDim>& miss, const typename Rigid<kDim>::Matrix& covariance) {
  const auto error = ErrorOf(miss);
  return error.dot(covariance.llt().solve(error));
}

// A link's uncertainty in two numbers, each for one axis.
struct Variances {
  template <int kDim>
  static Variances Of(const Link<kDim>& link) {
    constexpr int kTurns = Rigid<kDim>::kTurns;
    const auto mean = [](const auto& block) {
      return static_cast<float>(CovarianceOf(block).diagonal().mean());
    };
    return {mean(link.information.template topLeftCorner<kDim, kDim>()),
            mean(link.information.template bottomRightCorner<kTurns, kTurns>())};
  }

  float translation = 0;
  float rotation = 0;
};

}  // namespace voxhub::graph
