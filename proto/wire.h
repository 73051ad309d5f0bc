// Conversions between messages and the types that client and server share.
#pragma once

#include <Eigen/Geometry>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "voxhub/v1/geometry.pb.h"
#include "voxhub/v1/images.pb.h"
#include "voxhub/v1/sensors.pb.h"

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

// This is for the client's scanner and for the server's.
template <typename Scanner>
v1::Scanner ScannerToProto(const Scanner& scanner) {
  v1::Scanner message;
  message.set_kind(static_cast<v1::Scanner::Kind>(scanner.kind));
  *message.mutable_base_t_scanner() = ToProto(scanner.base_T_scanner);
  message.set_min_range_m(scanner.min_range_m);
  message.set_max_range_m(scanner.max_range_m);
  message.set_deskewed(scanner.deskewed);
  message.set_min_angle_rad(scanner.min_angle_rad);
  message.set_max_angle_rad(scanner.max_angle_rad);
  message.set_beam_count(scanner.beam_count);
  message.set_sweep_s(scanner.sweep_s);
  return message;
}

Eigen::Vector3d FromProto(const v1::Vector3& vector);
// Both refuse what is not a rigid transform.
absl::StatusOr<Eigen::Isometry3d> CheckedPose(const Eigen::Vector3d& translation,
                                              const Eigen::Quaterniond& rotation);
absl::StatusOr<Eigen::Isometry3d> FromProto(const v1::Pose& pose);
// Refuses NaN and boxes that are inside out.
absl::StatusOr<Eigen::AlignedBox3d> FromProto(const v1::Box& box);
EncodedImage FromProto(v1::Image image);

// This is for both scanners too, and checks only the mount.
template <typename Scanner>
absl::StatusOr<Scanner> ScannerFromProto(const v1::Scanner& message) {
  Scanner scanner{.kind = static_cast<typename Scanner::Kind>(message.kind()),
                  .min_range_m = message.min_range_m(),
                  .deskewed = message.deskewed(),
                  .min_angle_rad = message.min_angle_rad(),
                  .max_angle_rad = message.max_angle_rad(),
                  .beam_count = static_cast<int>(message.beam_count()),
                  .sweep_s = message.sweep_s()};
  if (message.has_max_range_m()) scanner.max_range_m = message.max_range_m();
  if (!message.has_base_t_scanner()) return scanner;
  const absl::StatusOr<Eigen::Isometry3d> mount = FromProto(message.base_t_scanner());
  if (!mount.ok()) return mount.status();
  scanner.base_T_scanner = *mount;
  return scanner;
}

}  // namespace voxhub
