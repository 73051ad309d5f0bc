#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "proto/status/macros.h"
#include "server/sensors/frame_images.h"
#include "storage/records.h"

namespace voxhub {

// These are the images of a secondary camera; see voxhub.v1.Shot.
struct SecondaryFrame {
  size_t camera = 0;
  int64_t stamp_ns = 0;
  EncodedImage depth;
  EncodedImage color;
  EncodedImage mask;
  std::optional<int64_t> color_stamp_ns;
};

// See voxhub.v1.Scan.
struct EncodedScan {
  size_t scanner = 0;
  int64_t stamp_ns = 0;
  EncodedImage readings;
};

// See voxhub.v1.PoseHint.
struct PoseHint {
  Eigen::Isometry3d map_T_camera;
  TrajectoryId component{};
};

// As it came from the robot. Stamps are within ±2^62, so their differences do not overflow.
struct Frame {
  bool has_images() const { return !depth.data.empty() || !color.data.empty(); }

  uint64_t number = 0;
  int64_t stamp_ns = 0;

  EncodedImage depth;
  EncodedImage color;  // Encoding::kNone if there is none.
  std::optional<Eigen::Isometry3d> map_T_camera;
  std::vector<SecondaryFrame> others;
  EncodedImage mask;      // Encoding::kNone if there is none.
  bool degraded = false;  // By the server's choice; see voxhub.v1.FramePose.
  std::optional<int64_t> color_stamp_ns;
  bool reduced = false;         // Its images may be smaller than their cameras'.
  bool may_skip_dense = false;  // See DenseSchedule.
  std::optional<PoseHint> hint;
  std::optional<PositionFix> fix;
  std::vector<EncodedScan> scans;
};

// Refuses images that have not the full size of their cameras.
absl::Status CheckFullSize(const EncodedImage& depth, const EncodedImage& color,
                           const Sensors& sensors);

// Refuses what DecodeImages would, and costs less.
absl::Status CheckDecodable(const EncodedImage& depth, const EncodedImage& color,
                            const Sensors& sensors);

// As its own camera took it.
absl::StatusOr<Image<Rgb>> DecodeRawColor(const EncodedImage& color, const Sensors& sensors);

// Returns them rectified, and of one size. Those that were sent reduced are enlarged, until that is
// the camera's halved at most `max_halvings` times. Refuses images that are damaged or contradict
// the camera.
absl::StatusOr<FrameImages> DecodeImages(const EncodedImage& depth, const EncodedImage& color,
                                         const Sensors& sensors, const EncodedImage& mask = {},
                                         int max_halvings = 0);

// Drops the readings where the mask, if there is one, is not 0.
absl::Status DropMasked(const EncodedImage& mask, Image<float>& depth_m);

// Removes what would mislead: readings out of range, the false matches of a stereo camera, and
// colour taken in the dark.
void DropUnreliable(FrameImages& images, const Sensors& sensors);

// Of a KeyframeRecord or a SecondaryImages: all that the map is to be made of.
template <typename Record>
absl::StatusOr<FrameImages> DecodeKept(const Record& record, const Sensors& sensors,
                                       int max_halvings = 0) {
  if (record.depth.data.empty() && record.color.data.empty() && !sensors.scanners.empty()) {
    const gpu::Camera camera = sensors.camera.Halved(max_halvings);
    return FrameImages{{camera.width, camera.height}};
  }
  ASSIGN_OR_RETURN(FrameImages images,
                   DecodeImages(record.depth, record.color, sensors, record.mask, max_halvings));
  DropUnreliable(images, sensors);
  RETURN_IF_ERROR(DropMasked(record.dynamic_mask, images.depth_m));
  return images;
}

// Returns how often a camera's images may be halved for a pyramid that allows so many halvings.
inline int MaxHalvings(const Sensors& sensors, int pyramid_halvings) {
  // Texture is judged on the pixels that a stereo camera matched.
  return sensors.kind == gpu::CameraKind::kStereo ? 0 : pyramid_halvings;
}

// Returns the calibration that holds for a keyframe of these sensors.
CameraCalibration CalibrationOf(const Sensors& sensors, const gpu::Transform& color_from_depth);

// The median of a sample of the readings, or 0.
float UsualDepthM(const Image<float>& depth_m);

// What to tell a robot whose depth no camera would give.
std::optional<std::string> CheckDepthPlausible(const Image<float>& depth_m, double units_per_m);

// Has next to no readings, as when something covers the lens.
bool IsBlank(const Image<float>& depth_m);

}  // namespace voxhub
