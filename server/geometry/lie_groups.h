// These are the Lie groups of rotations and poses, in the plane and in space. They share one
// interface, so that the pose graph optimizer is written once. They are a third to a half the size
// of Eigen's types, which counts in a graph of millions.
#pragma once

#include <Eigen/Geometry>
#include <cmath>

namespace voxhub {

// Returns the matrix that takes u to v x u.
inline Eigen::Matrix3d Hat(const Eigen::Vector3d& v) {
  return Eigen::Matrix3d{{0, -v.z(), v.y()}, {v.z(), 0, -v.x()}, {-v.y(), v.x(), 0}};
}

template <int kDim>
class SO;

template <>
class SO<2> {
 public:
  using Tangent = Eigen::Matrix<double, 1, 1>;

  SO() = default;
  static SO Exp(const Tangent& rotation_vector) {
    return {std::cos(rotation_vector[0]), std::sin(rotation_vector[0])};
  }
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

  // Returns the Jacobian of Exp(tangent) * point, at a tangent of zero.
  static Eigen::Vector2d PointJacobian(const Eigen::Vector2d& point) {
    return {-point.y(), point.x()};
  }
  // To first order, Exp(r + d) = Exp(r) * Exp(RightJacobian(r) * d).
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
  static SO Exp(const Tangent& rotation_vector) {
    const double half = rotation_vector.norm() / 2;
    const Tangent part = rotation_vector * (half < 1e-8 ? 0.5 : std::sin(half) / (2 * half));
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

  static Eigen::Matrix3d PointJacobian(const Eigen::Vector3d& point) { return -Hat(point); }
  static Eigen::Matrix3d RightJacobian(const Tangent& rotation_vector) {
    const double angle = std::max(rotation_vector.norm(), 1e-4);
    const Eigen::Matrix3d hat = Hat(rotation_vector);
    return Eigen::Matrix3d::Identity() - (1 - std::cos(angle)) / (angle * angle) * hat +
           (angle - std::sin(angle)) / (angle * angle * angle) * hat * hat;
  }
  static Eigen::Matrix3d InverseRightJacobian(const Tangent& rotation_vector) {
    const Eigen::Matrix3d hat = Hat(rotation_vector);
    return Eigen::Matrix3d::Identity() + hat / 2 + SquareTerm(rotation_vector.norm()) * hat * hat;
  }
  // Returns the last coefficient of that inverse, which tends to 1/12 for a small angle.
  static double SquareTerm(double angle) {
    return angle < 0.01 ? 1.0 / 12 : (1 - angle / 2 / std::tan(angle / 2)) / angle / angle;
  }

 private:
  Eigen::Quaternion<double, Eigen::DontAlign> quaternion_{1, 0, 0, 0};
};

template <int kDim>
struct SE {
  static constexpr int kRotationDof = SO<kDim>::Tangent::RowsAtCompileTime;
  static constexpr int kDof = kDim + kRotationDof;
  using Vector = Eigen::Matrix<double, kDim, 1>;
  // A tangent vector is a translation and then a rotation vector, both in the frame that moves.
  using Tangent = Eigen::Matrix<double, kDof, 1>;
  using Matrix = Eigen::Matrix<double, kDof, kDof>;

  static SE Retract(const Tangent& tangent) {
    return {tangent.template head<kDim>(), SO<kDim>::Exp(tangent.template tail<kRotationDof>())};
  }

  SE inverse() const { return {-(rotation.inverse() * translation), rotation.inverse()}; }
  SE operator*(const SE& b) const {
    return {translation + rotation * b.translation, rotation * b.rotation};
  }
  // Returns inverse() * b, with no loss of digits far from the origin.
  SE Between(const SE& b) const {
    return {rotation.inverse() * Vector(b.translation - translation),
            rotation.inverse() * b.rotation};
  }

  // For a_T_b, this takes a tangent vector of frame b to that of frame a, which is fixed to it.
  Matrix Adjoint() const { return AdjointOf(translation, rotation.matrix()); }
  static Matrix AdjointOf(const Vector& translation,
                          const Eigen::Matrix<double, kDim, kDim>& rotation) {
    Matrix adjoint = Matrix::Identity();
    adjoint.template topLeftCorner<kDim, kDim>() = rotation;
    if constexpr (kDim == 3) adjoint.template bottomRightCorner<3, 3>() = rotation;
    adjoint.template topRightCorner<kDim, kRotationDof>() =
        -SO<kDim>::PointJacobian(translation) *
        adjoint.template bottomRightCorner<kRotationDof, kRotationDof>().eval();
    return adjoint;
  }

  Vector translation = Vector::Zero();
  SO<kDim> rotation;
};

using SO2 = SO<2>;
using SO3 = SO<3>;
using SE2 = SE<2>;
using SE3 = SE<3>;

inline SE<3> ToSE3(const Eigen::Isometry3d& pose) {
  return {pose.translation(), SO<3>(Eigen::Quaterniond(pose.linear()).normalized())};
}

inline Eigen::Isometry3d ToIsometry(const SE<3>& pose) {
  return Eigen::Translation3d(pose.translation) * pose.rotation.quaternion().normalized();
}

}  // namespace voxhub
