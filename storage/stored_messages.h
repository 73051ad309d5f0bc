// These functions fill and read the messages of stored.proto. Those that read return whether the
// numbers were sound.
#pragma once

#include <Eigen/Geometry>

#include "absl/strings/string_view.h"
#include "gpu/camera.h"
#include "gpu/lens.h"
#include "storage/stored.pb.h"

namespace voxhub {

inline constexpr const char* kStoredTag = "voxhub/2";

// Tells a message, whose first field is the tag, from a blob of format 1. As that format's first
// number, these bytes would be a depth scale of 1e166 or a frame number of 7e18.
inline bool IsStoredMessage(absl::string_view bytes) {
  return bytes.substr(0, 2) == "\x0a\x08" && bytes.substr(2, 8) == kStoredTag;
}

inline bool ParseStored(absl::string_view bytes, google::protobuf::MessageLite& message) {
  return IsStoredMessage(bytes) &&
         message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
}

using StoredNumbers = google::protobuf::RepeatedField<double>;

template <typename Matrix>
void PutNumbers(const Matrix& matrix, StoredNumbers& numbers) {
  numbers.Add(matrix.data(), matrix.data() + matrix.size());
}

// `matrix` has its size already.
template <typename Matrix>
bool TakeNumbers(const StoredNumbers& numbers, Matrix& matrix) {
  if (numbers.size() != matrix.size()) return false;
  std::copy(numbers.begin(), numbers.end(), matrix.data());
  return matrix.allFinite();
}

using PoseRows = Eigen::Matrix<double, 3, 4, Eigen::RowMajor>;

inline bool ToPose(const PoseRows& rows, Eigen::Isometry3d& pose) {
  pose.setIdentity();
  pose.affine() = rows;
  return rows.allFinite() && rows.leftCols<3>().isUnitary(1e-6);
}

inline void PutPose(const Eigen::Isometry3d& pose, StoredNumbers& numbers) {
  PutNumbers(PoseRows(pose.affine()), numbers);
}

inline bool TakePose(const StoredNumbers& numbers, Eigen::Isometry3d& pose) {
  PoseRows rows;
  return TakeNumbers(numbers, rows) && ToPose(rows, pose);
}

inline void PutOptics(const gpu::Camera& camera, const gpu::Lens& lens, stored::Optics& optics) {
  optics.set_width(camera.width);
  optics.set_height(camera.height);
  optics.set_fx(camera.fx);
  optics.set_fy(camera.fy);
  optics.set_cx(camera.cx);
  optics.set_cy(camera.cy);
  optics.set_lens_model(static_cast<int>(lens.model));
  optics.mutable_lens_coefficients()->Add(lens.k.begin(), lens.k.end());
}

}  // namespace voxhub
