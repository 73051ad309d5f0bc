// Poses of the plane and of space behind one interface, so that the optimizer is written once. They
// are a third to a half the size of Eigen's, which counts in a graph of millions.
#pragma once

#include <Eigen/Geometry>
#include <cmath>

namespace voxhub::graph {

template <int kDim>
class SO;

template <>
class SO<2> {
 public:
  using Tangent = Eigen::Matrix<double, 1, 1>;

  SO() = default;
  static SO Exp(const Tangent& turn) { return {std::cos(turn[0]), std::sin(turn[0])}; }
  Tangent Log() const { return Tangent(std::atan2(sin_, cos_)); }

  SO inverse() const { return {cos_, -sin_}; }
  SO normalized() const {
    const double norm = std::sqrt(cos_ * cos_ + sin_ * sin_);
    return {cos_ / norm, sin_ / norm};
  }
  SO operator*(const SO& r) const {
    return {cos_ * r.cos_ - sin_ * r.sin_, sin_ * r.cos_ + cos_ * r.sin_};
  }
  Eigen::Vector2d operator*(const Eigen::Vector2d& v) const { return matrix() * v; }

  Eigen::Matrix2d matrix() const { return Eigen::Matrix2d{{cos_, -sin_}, {sin_, cos_}}; }
  // Carries a turn as matrix() carries a vector.
  Tangent Adjoint() const { return Tangent::Identity(); }
  // Takes a small turn to the way that it moves the point at `arm`.
  static Eigen::Vector2d PointJacobian(const Eigen::Vector2d& arm) { return {-arm.y(), arm.x()}; }
  // Takes a change of `turn` to the small turn that follows Exp(turn).
  static Tangent RightJacobian(const Tangent& /*turn*/) { return Tangent::Identity(); }

 private:
  SO(double cos, double sin) : cos_(cos), sin_(sin) {}

  double cos_ = 1;
  double sin_ = 0;
};

template <>
class SO<3> {
 public:
  using Tangent = Eigen::Vector3d;

  SO() = default;
  explicit SO(const Eigen::Quaterniond& unit) : quaternion_(unit) {}
  static SO Exp(const Tangent& turn) {
    const double half = turn.norm() / 2;
    const Tangent part = turn * (half < 1e-8 ? 0.5 : std::sin(half) / (2 * half));
    return SO({std::cos(half), part.x(), part.y(), part.z()});
  }
  Tangent Log() const {
    const double sine = quaternion_.vec().norm();
    const double scale = sine < 1e-8 ? 2 : 2 * std::atan2(sine, std::abs(quaternion_.w())) / sine;
    return std::copysign(scale, quaternion_.w()) * quaternion_.vec();
  }

  SO inverse() const { return SO(quaternion_.conjugate()); }
  SO normalized() const { return SO(quaternion_.normalized()); }
  SO operator*(const SO& r) const { return SO(quaternion_ * r.quaternion_); }
  Eigen::Vector3d operator*(const Eigen::Vector3d& v) const { return quaternion_ * v; }

  Eigen::Quaterniond quaternion() const { return quaternion_; }
  Eigen::Matrix3d matrix() const { return quaternion_.toRotationMatrix(); }
  Eigen::Matrix3d Adjoint() const { return matrix(); }
  static Eigen::Matrix3d PointJacobian(const Eigen::Vector3d& arm) {
    return Eigen::Matrix3d{{0, arm.z(), -arm.y()}, {-arm.z(), 0, arm.x()}, {arm.y(), -arm.x(), 0}};
  }
  static Eigen::Matrix3d RightJacobian(const Tangent& turn) {
    const double angle = std::max(turn.norm(), 1e-4);
    const Eigen::Matrix3d point_jacobian = PointJacobian(turn);
    return Eigen::Matrix3d::Identity() + (1 - std::cos(angle)) / (angle * angle) * point_jacobian +
           (angle - std::sin(angle)) / (angle * angle * angle) * point_jacobian * point_jacobian;
  }

 private:
  Eigen::Quaternion<double, Eigen::DontAlign> quaternion_{1, 0, 0, 0};
};

template <int kDim>
struct SE {
  static constexpr int kRotationDof = SO<kDim>::Tangent::RowsAtCompileTime;
  static constexpr int kDof = kDim + kRotationDof;
  using Vector = Eigen::Matrix<double, kDim, 1>;
  // A translation and then a turn, both in the frame that moves.
  using Tangent = Eigen::Matrix<double, kDof, 1>;
  using Matrix = Eigen::Matrix<double, kDof, kDof>;

  static SE Of(const Tangent& motion) {
    return {motion.template head<kDim>(), SO<kDim>::Exp(motion.template tail<kRotationDof>())};
  }

  SE inverse() const { return {-(rotation.inverse() * translation), rotation.inverse()}; }
  SE operator*(const SE& b) const {
    return {translation + rotation * b.translation, rotation * b.rotation};
  }
  // inverse() * b, with no loss of digits far from the origin.
  SE Between(const SE& b) const {
    return {rotation.inverse() * Vector(b.translation - translation),
            rotation.inverse() * b.rotation};
  }

  // For a_T_b: takes a small motion of frame b to the one that frame a, fixed to it, then makes.
  Matrix Adjoint() const {
    const auto turn = rotation.Adjoint();
    Matrix adjoint = Matrix::Zero();
    adjoint.template topLeftCorner<kDim, kDim>() = rotation.matrix();
    adjoint.template topRightCorner<kDim, kRotationDof>() =
        -SO<kDim>::PointJacobian(translation) * turn;
    adjoint.template bottomRightCorner<kRotationDof, kRotationDof>() = turn;
    return adjoint;
  }

  Vector translation = Vector::Zero();
  SO<kDim> rotation;
};

inline SE<3> ToSE3(const Eigen::Isometry3d& pose) {
  return {pose.translation(), SO<3>(Eigen::Quaterniond(pose.linear()).normalized())};
}

inline Eigen::Isometry3d ToIsometry(const SE<3>& pose) {
  return Eigen::Translation3d(pose.translation) * pose.rotation.quaternion().normalized();
}

}  // namespace voxhub::graph
