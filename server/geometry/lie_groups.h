// Poses of the plane and of space behind one interface, so that the optimizer is written once. They
// are a third to a half the size of Eigen's, which counts in a graph of millions.
#pragma once

#include <Eigen/Geometry>
#include <cmath>

namespace voxhub::graph {

template <int kDim>
class Rotation;

template <>
class Rotation<2> {
 public:
  using Turn = Eigen::Matrix<double, 1, 1>;

  Rotation() = default;
  static Rotation Exp(const Turn& turn) { return {std::cos(turn[0]), std::sin(turn[0])}; }
  Turn Log() const { return Turn(std::atan2(sin_, cos_)); }

  Rotation inverse() const { return {cos_, -sin_}; }
  Rotation normalized() const {
    const double norm = std::sqrt(cos_ * cos_ + sin_ * sin_);
    return {cos_ / norm, sin_ / norm};
  }
  Rotation operator*(const Rotation& r) const {
    return {cos_ * r.cos_ - sin_ * r.sin_, sin_ * r.cos_ + cos_ * r.sin_};
  }
  Eigen::Vector2d operator*(const Eigen::Vector2d& v) const { return matrix() * v; }

  Eigen::Matrix2d matrix() const { return Eigen::Matrix2d{{cos_, -sin_}, {sin_, cos_}}; }
  // Carries a turn as matrix() carries a vector.
  Turn turn_matrix() const { return Turn::Identity(); }
  // Takes a small turn to the way that it moves the point at `arm`.
  static Eigen::Vector2d Lever(const Eigen::Vector2d& arm) { return {-arm.y(), arm.x()}; }
  // Takes a change of `turn` to the small turn that follows Exp(turn).
  static Turn ExpDerivative(const Turn& /*turn*/) { return Turn::Identity(); }

 private:
  Rotation(double cos, double sin) : cos_(cos), sin_(sin) {}

  double cos_ = 1;
  double sin_ = 0;
};

template <>
class Rotation<3> {
 public:
  using Turn = Eigen::Vector3d;

  Rotation() = default;
  explicit Rotation(const Eigen::Quaterniond& unit) : quaternion_(unit) {}
  static Rotation Exp(const Turn& turn) {
    const double half = turn.norm() / 2;
    const Turn part = turn * (half < 1e-8 ? 0.5 : std::sin(half) / (2 * half));
    return Rotation({std::cos(half), part.x(), part.y(), part.z()});
  }
  Turn Log() const {
    const double sine = quaternion_.vec().norm();
    const double scale = sine < 1e-8 ? 2 : 2 * std::atan2(sine, std::abs(quaternion_.w())) / sine;
    return std::copysign(scale, quaternion_.w()) * quaternion_.vec();
  }

  Rotation inverse() const { return Rotation(quaternion_.conjugate()); }
  Rotation normalized() const { return Rotation(quaternion_.normalized()); }
  Rotation operator*(const Rotation& r) const { return Rotation(quaternion_ * r.quaternion_); }
  Eigen::Vector3d operator*(const Eigen::Vector3d& v) const { return quaternion_ * v; }

  Eigen::Quaterniond quaternion() const { return quaternion_; }
  Eigen::Matrix3d matrix() const { return quaternion_.toRotationMatrix(); }
  Eigen::Matrix3d turn_matrix() const { return matrix(); }
  static Eigen::Matrix3d Lever(const Eigen::Vector3d& arm) {
    return Eigen::Matrix3d{{0, arm.z(), -arm.y()}, {-arm.z(), 0, arm.x()}, {arm.y(), -arm.x(), 0}};
  }
  static Eigen::Matrix3d ExpDerivative(const Turn& turn) {
    const double angle = std::max(turn.norm(), 1e-4);
    const Eigen::Matrix3d lever = Lever(turn);
    return Eigen::Matrix3d::Identity() + (1 - std::cos(angle)) / (angle * angle) * lever +
           (angle - std::sin(angle)) / (angle * angle * angle) * lever * lever;
  }

 private:
  Eigen::Quaternion<double, Eigen::DontAlign> quaternion_{1, 0, 0, 0};
};

template <int kDim>
struct Rigid {
  static constexpr int kTurns = Rotation<kDim>::Turn::RowsAtCompileTime;
  static constexpr int kFreedoms = kDim + kTurns;
  using Vector = Eigen::Matrix<double, kDim, 1>;
  // A translation and then a turn, both in the frame that moves.
  using Motion = Eigen::Matrix<double, kFreedoms, 1>;
  using Matrix = Eigen::Matrix<double, kFreedoms, kFreedoms>;

  static Rigid Of(const Motion& motion) {
    return {motion.template head<kDim>(), Rotation<kDim>::Exp(motion.template tail<kTurns>())};
  }

  Rigid inverse() const { return {-(rotation.inverse() * translation), rotation.inverse()}; }
  Rigid operator*(const Rigid& b) const {
    return {translation + rotation * b.translation, rotation * b.rotation};
  }
  // inverse() * b, with no loss of digits far from the origin.
  Rigid To(const Rigid& b) const {
    return {rotation.inverse() * Vector(b.translation - translation),
            rotation.inverse() * b.rotation};
  }

  // For a_T_b: takes a small motion of frame b to the one that frame a, fixed to it, then makes.
  Matrix Adjoint() const {
    const auto turn = rotation.turn_matrix();
    Matrix adjoint = Matrix::Zero();
    adjoint.template topLeftCorner<kDim, kDim>() = rotation.matrix();
    adjoint.template topRightCorner<kDim, kTurns>() = -Rotation<kDim>::Lever(translation) * turn;
    adjoint.template bottomRightCorner<kTurns, kTurns>() = turn;
    return adjoint;
  }

  Vector translation = Vector::Zero();
  Rotation<kDim> rotation;
};

inline Rigid<3> ToRigid(const Eigen::Isometry3d& pose) {
  return {pose.translation(), Rotation<3>(Eigen::Quaterniond(pose.linear()).normalized())};
}

inline Eigen::Isometry3d ToIsometry(const Rigid<3>& pose) {
  return Eigen::Translation3d(pose.translation) * pose.rotation.quaternion().normalized();
}

}  // namespace voxhub::graph
