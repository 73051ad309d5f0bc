#include "proto/wire.h"

#include <cmath>
#include <utility>

#include "proto/status/errors.h"

namespace voxhub {

v1::Vector3 VectorToProto(const Eigen::Vector3d& vector) {
  v1::Vector3 message;
  message.set_x(vector.x());
  message.set_y(vector.y());
  message.set_z(vector.z());
  return message;
}

Eigen::Vector3d FromProto(const v1::Vector3& vector) {
  return {vector.x(), vector.y(), vector.z()};
}

v1::Pose ToProto(const Eigen::Isometry3d& pose) {
  v1::Pose message;
  *message.mutable_translation() = VectorToProto(pose.translation());
  const Eigen::Quaterniond rotation(pose.linear());
  message.mutable_rotation()->set_x(rotation.x());
  message.mutable_rotation()->set_y(rotation.y());
  message.mutable_rotation()->set_z(rotation.z());
  message.mutable_rotation()->set_w(rotation.w());
  return message;
}

v1::Box ToProto(const Eigen::AlignedBox3d& box) {
  v1::Box message;
  *message.mutable_min() = VectorToProto(box.min());
  *message.mutable_max() = VectorToProto(box.max());
  return message;
}

v1::Image ToProto(EncodedImage image) {
  v1::Image message;
  message.set_encoding(static_cast<v1::Image::Encoding>(image.encoding));
  message.set_width(image.width);
  message.set_height(image.height);
  message.set_data(std::move(image.data));
  return message;
}

absl::StatusOr<Eigen::Isometry3d> CheckedPose(const Eigen::Vector3d& translation,
                                              const Eigen::Quaterniond& rotation) {
  // Admits quaternions that were printed with two decimals.
  constexpr double kNormTolerance = 0.01;
  if (!translation.allFinite() || !rotation.coeffs().allFinite()) {
    return Invalid("the pose holds NaN or infinity");
  }
  if (translation.cwiseAbs().maxCoeff() > kMaxCoordinateM) {
    return Invalid("the pose is over 10,000 km from the origin; its unit must be metres");
  }
  if (std::abs(rotation.norm() - 1) > kNormTolerance) {
    return Invalid("the quaternion has norm ", rotation.norm(), "; it must be a unit quaternion");
  }
  return Eigen::Translation3d(translation) * rotation.normalized();
}

absl::StatusOr<Eigen::Isometry3d> FromProto(const v1::Pose& pose) {
  const v1::Quaternion& q = pose.rotation();
  return CheckedPose(FromProto(pose.translation()), {q.w(), q.x(), q.y(), q.z()});
}

absl::StatusOr<Eigen::AlignedBox3d> FromProto(const v1::Box& box) {
  const Eigen::AlignedBox3d result(FromProto(box.min()), FromProto(box.max()));
  if (!(result.min().array() <= result.max().array()).all()) {
    return Invalid("the box holds NaN, or a minimum above its maximum");
  }
  return result;
}

EncodedImage FromProto(v1::Image image) {
  return {static_cast<Encoding>(image.encoding()), static_cast<int>(image.width()),
          static_cast<int>(image.height()), std::move(*image.mutable_data())};
}

}  // namespace voxhub
