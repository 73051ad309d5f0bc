#include "server/calibration/track.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/geometry/se3.h"

namespace voxhub {
namespace {

using Eigen::Matrix3d;
using Eigen::Vector3d;

// Holds an inverse depth that no parallax does. More would pose as knowledge of the scale.
Matrix3d Damping() { return 1e-5 * Matrix3d::Identity(); }

}  // namespace

struct FeatureTrack::Linearized {
  Vector3d error = Vector3d::Zero();
  Matrix3d by_landmark = Matrix3d::Zero();
  Eigen::Matrix<double, 3, 6> by_camera = Eigen::Matrix<double, 3, 6>::Zero();
};

FeatureTrack::FeatureTrack(std::vector<Entry> entries) : entries_(std::move(entries)) {
  const LandmarkObservation& first = entries_.front().observation;
  landmark_ << first.ray, first.inverse_depth > 0 ? first.inverse_depth : 1;
}

FeatureTrack::Linearized FeatureTrack::Linearize(const Entry& entry, Cameras cameras,
                                                 double cauchy_scale) const {
  constexpr double kBehindSigmas = 1000;
  const LandmarkObservation& seen = entry.observation;
  const Eigen::Isometry3d view_T_first =
      cameras[entry.view].inverse() * cameras[entries_.front().view];
  const double inverse = landmark_.z();
  // The landmark in this view, times its inverse depth in the first.
  const Vector3d h = view_T_first.linear() * landmark_.head<2>().homogeneous() +
                     inverse * view_T_first.translation();
  if (h.z() < 0.05 * h.norm()) return {.error = Vector3d::Constant(kBehindSigmas)};

  const Vector3d expected = Vector3d(h.x(), h.y(), inverse) / h.z();
  Vector3d weights(1 / seen.ray_sigma, 1 / seen.ray_sigma,
                   seen.inverse_depth > 0 ? 1 / seen.inverse_depth_sigma : 0);
  const Vector3d error = expected - Vector3d(seen.ray.x(), seen.ray.y(), seen.inverse_depth);
  const Vector3d scaled = weights.cwiseProduct(error) / cauchy_scale;
  weights.head<2>() /= std::sqrt(1 + scaled.head<2>().squaredNorm());
  weights.z() /= std::sqrt(1 + scaled.squaredNorm());

  Matrix3d by_h = Vector3d(1, 1, 0).asDiagonal();
  by_h.col(2) = -expected;
  by_h = weights.asDiagonal() * by_h / h.z();
  Linearized result{.error = weights.cwiseProduct(error)};
  result.by_landmark << by_h * view_T_first.linear().leftCols<2>(),
      by_h * view_T_first.translation();
  result.by_landmark(2, 2) += weights.z() / h.z();
  result.by_camera << -inverse * by_h, by_h * Hat(h);
  return result;
}

void FeatureTrack::Place(Cameras cameras, double cauchy_scale) {
  constexpr int kIterations = 3;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    Matrix3d hessian = Matrix3d::Identity();  // Keeps a step in the inverse depth short.
    Vector3d gradient = Vector3d::Zero();
    for (const Entry& entry : entries_) {
      const Linearized term = Linearize(entry, cameras, cauchy_scale);
      hessian += term.by_landmark.transpose() * term.by_landmark;
      gradient += term.by_landmark.transpose() * term.error;
    }
    landmark_ -= hessian.inverse() * gradient;
    landmark_.z() = std::clamp<double>(landmark_.z(), 0, 1 / gpu::kMinDepthM);
  }
}

void FeatureTrack::AddTo(CameraEquations& equations, Cameras cameras, double cauchy_scale) const {
  Matrix3d hessian = Damping();
  Vector3d gradient = Vector3d::Zero();
  std::vector<Eigen::Matrix<double, 6, 3>> couplings;
  couplings.reserve(entries_.size());
  for (const Entry& entry : entries_) {
    const auto [error, by_landmark, by_camera] = Linearize(entry, cameras, cauchy_scale);
    const Eigen::Index at = 6L * entry.view;
    equations.hessian.block<6, 6>(at, at) += by_camera.transpose() * by_camera;
    equations.gradient.segment<6>(at) += by_camera.transpose() * error;
    hessian += by_landmark.transpose() * by_landmark;
    gradient += by_landmark.transpose() * error;
    couplings.emplace_back(by_camera.transpose() * by_landmark);
  }
  const Matrix3d covariance = hessian.inverse();
  for (size_t i = 0; i < entries_.size(); ++i) {
    const Eigen::Matrix<double, 6, 3> gain = couplings[i] * covariance;
    const Eigen::Index at = 6L * entries_[i].view;
    equations.gradient.segment<6>(at) -= gain * gradient;
    for (size_t j = 0; j < entries_.size(); ++j)
      equations.hessian.block<6, 6>(at, 6L * entries_[j].view) -= gain * couplings[j].transpose();
  }
}

std::vector<Vector3d> FeatureTrack::Errors(Cameras cameras) const {
  std::vector<Vector3d> errors;
  errors.reserve(entries_.size());
  for (const Entry& entry : entries_) errors.push_back(Linearize(entry, cameras, INFINITY).error);
  return errors;
}

}  // namespace voxhub
