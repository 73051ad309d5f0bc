// Conversions between messages and the types that client and server share.
#pragma once

#include <Eigen/Geometry>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "voxhub/v1/geometry.pb.h"
#include "voxhub/v1/images.pb.h"

namespace voxhub {

// Holds a frame of raw 4K depth and colour.
inline constexpr int kMaxMessageBytes = 64 << 20;
// Admits Earth-centred coordinates.
inline constexpr double kMaxCoordinateM = 1e7;

// Of a file that travels in pieces.
inline constexpr size_t kChunkBytes = 512 << 10;
// In one QueryPointsRequest.
inline constexpr int kMaxQueryPoints = 100'000;

// For the client's camera and for the server's.
template <typename Camera>
v1::Camera CameraToProto(const Camera& camera) {
  v1::Camera message;
  message.set_width(camera.width);
  message.set_height(camera.height);
  message.set_fx(camera.fx);
  message.set_fy(camera.fy);
  message.set_cx(camera.cx);
  message.set_cy(camera.cy);
  return message;
}

v1::Vector3 VectorToProto(const Eigen::Vector3d& vector);
v1::Pose ToProto(const Eigen::Isometry3d& pose);
v1::Box ToProto(const Eigen::AlignedBox3d& box);
v1::Image ToProto(EncodedImage image);

Eigen::Vector3d FromProto(const v1::Vector3& vector);
// Both refuse what is not a rigid transform.
absl::StatusOr<Eigen::Isometry3d> CheckedPose(const Eigen::Vector3d& translation,
                                              const Eigen::Quaterniond& rotation);
absl::StatusOr<Eigen::Isometry3d> FromProto(const v1::Pose& pose);
// Refuses NaN and boxes that are inside out.
absl::StatusOr<Eigen::AlignedBox3d> FromProto(const v1::Box& box);
EncodedImage FromProto(v1::Image image);

}  // namespace voxhub
