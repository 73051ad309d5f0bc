#include "server/mapping/frame.h"

#include "proto/codecs/decode.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

absl::Status CheckSize(const EncodedImage& image, const gpu::Camera& camera) {
  if (image.width == camera.width && image.height == camera.height) return absl::OkStatus();
  return Invalid("the image is ", image.width, "x", image.height, " but the camera is ",
                 camera.width, "x", camera.height);
}

}  // namespace

absl::StatusOr<FrameImages> DecodeImages(const EncodedImage& depth, const EncodedImage& color,
                                         const Sensors& sensors) {
  if (depth.data.empty()) return Invalid("the depth image is missing");
  FrameImages images;
  RETURN_IF_ERROR(Within("depth", CheckSize(depth, sensors.camera)));
  ASSIGN_OR_RETURN(images.depth_m, Within("depth", DecodeDepth(depth, sensors.depth_units_per_m)));
  if (color.encoding == Encoding::kNone && color.data.empty()) return images;
  RETURN_IF_ERROR(Within("colour", CheckSize(color, sensors.camera)));
  ASSIGN_OR_RETURN(images.color, Within("colour", DecodeColor(color)));
  return images;
}

}  // namespace voxhub
