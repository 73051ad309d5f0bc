#include "server/bundle/observability.h"

#include "server/geometry/eigendecomposition.h"

namespace voxhub {

void Observability::Add(const Eigen::Vector3d& point, const Eigen::Vector3d& normal,
                        const Eigen::Vector3d& other_normal) {
  // A far point is less certain, but at least a metre's worth.
  const double weight = 1 / std::max(point.z() * point.z(), 1.0);
  Vector6d a;
  Vector6d b;
  a << normal, point.cross(normal);
  b << other_normal, point.cross(other_normal);
  shared_.noalias() += weight * a * b.transpose();
  own_.noalias() += weight * a * a.transpose();
  const Eigen::Vector4d homogeneous = point.homogeneous();
  moments_.noalias() += weight * homogeneous * homogeneous.transpose();
}

Matrix6d Observability::Isotropic() const {
  const Eigen::Matrix3d identity = Eigen::Matrix3d::Identity();
  const Eigen::Matrix3d spread = moments_.topLeftCorner<3, 3>();
  const Eigen::Matrix3d lever = Hat(moments_.col(3).head<3>());
  Matrix6d hessian;
  hessian << moments_(3, 3) * identity, -lever, lever, spread.trace() * identity - spread;
  return hessian + 1e-6 * Matrix6d::Identity();
}

std::vector<Vector6d> Observability::DegenerateDirections() const {
  // A depth camera bends a plane by less than this many radians, and alike in both frames.
  constexpr double kMinSlope = 0.05;
  // Chance gives less than this share of one frame's information a partner in the other's.
  constexpr double kChanceShare = 0.4;
  const auto [ratios, directions] =
      Eigendecompose((shared_ + shared_.transpose()) / 2,
                     kMinSlope * kMinSlope * Isotropic() + kChanceShare * own_);
  std::vector<Vector6d> degenerate;
  for (int i = 0; i < 6 && ratios[i] < 1; ++i)
    degenerate.emplace_back(directions.col(i).normalized());
  return degenerate;
}

double Observability::LeastShareOf(const Observability& whole) const {
  // Both get this much information along every direction, so that where neither has any, the share
  // is 1. It is that of a hundredth of the points facing that way.
  constexpr double kFloorShare = 0.01;
  const Matrix6d floor = kFloorShare * whole.Isotropic();
  return Eigendecompose(own_ + floor, whole.own_ + floor).values[0];
}

}  // namespace voxhub
