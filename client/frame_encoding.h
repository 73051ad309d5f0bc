// From a robot's frame to its message.
#pragma once

#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/codecs/jpeg.h"
#include "voxhub/robot.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// This is how one camera's images are encoded. The default loses nothing of the depth.
struct ImageQuality {
  bool operator==(const ImageQuality&) const = default;

  int depth_halvings = 0;
  double depth_sigmas = 0;  // A reading is rounded by up to this share of the camera's noise.
  int color_halvings = 0;
  int jpeg_quality = kJpegQuality;
  bool transcodes = false;  // Images that come compressed are decoded, and encoded anew.
};

// The images must fit their cameras. `qualities` has one for each camera, or is empty for the
// default. The frame gets no number yet.
absl::StatusOr<v1::Frame> EncodeFrame(const Frame& frame, const Sensors& sensors,
                                      std::span<const ImageQuality> qualities = {});

absl::Status CheckCount(const char* what, size_t count, size_t per_pixel, const Camera& camera);

}  // namespace voxhub::client
