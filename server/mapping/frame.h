#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "server/tracking/frame_images.h"
#include "storage/records.h"

namespace voxhub {

// See voxhub.v1.Shot.
struct Shot {
  size_t camera = 0;
  int64_t stamp_ns = 0;
  EncodedImage depth;
  EncodedImage color;
};

// As it came from the robot. Stamps are within ±2^62, so their differences do not overflow.
struct Frame {
  uint64_t number = 0;
  int64_t stamp_ns = 0;

  EncodedImage depth;
  EncodedImage color;  // Encoding::kNone if there is none.
  std::optional<Eigen::Isometry3d> map_T_camera;
  std::vector<Shot> others;
  bool hurried = false;  // By the server's choice; see voxhub.v1.FramePose.
};

// Returns them rectified. Refuses images that are damaged or contradict the camera.
absl::StatusOr<FrameImages> DecodeImages(const EncodedImage& depth, const EncodedImage& color,
                                         const Sensors& sensors);

// Removes what would mislead: the false matches of a stereo camera, and colour taken in the dark.
void DropUnreliable(FrameImages& images, const Sensors& sensors);

// The median of a sample of the readings, or 0.
float UsualDepthM(const Image<float>& depth_m);

// What to tell a robot whose depth no camera would give.
std::optional<std::string> DoubtOfScale(const Image<float>& depth_m, double units_per_m);

// Has next to no readings, as when something covers the lens.
bool IsBlank(const Image<float>& depth_m);

}  // namespace voxhub
