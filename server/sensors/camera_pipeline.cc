#include "server/sensors/camera_pipeline.h"

#include <algorithm>

#include "proto/codecs/decode.h"
#include "server/sensors/frame.h"

namespace voxhub {

CameraPipeline::CameraPipeline(gpu::Device& device, const Sensors& sensors, double voxel_size_m,
                               bool registers_color)
    : device_(device),
      sensors_(sensors),
      registers_color_(registers_color),
      pyramid_(device, sensors.camera, sensors.noise, static_cast<float>(voxel_size_m)),
      registration_(sensors.camera) {}

absl::StatusOr<FrameImages> CameraPipeline::Decode(const EncodedImage& depth,
                                                   const EncodedImage& color,
                                                   const EncodedImage& mask,
                                                   std::vector<std::string>& warnings) {
  absl::StatusOr<FrameImages> images = DecodeImages(depth, color, sensors_, mask);
  if (!images.ok() || checked_scale_ || UsualDepthM(images->depth_m) == 0) return images;
  checked_scale_ = true;
  if (auto warning = CheckDepthPlausible(images->depth_m, sensors_.depth_units_per_m))
    warnings.push_back(*std::move(warning));
  return images;
}

void CameraPipeline::Prepare(const FrameImages& images) {
  if (registers_color_) color_from_depth_ = registration_.Register(images.depth_m, images.color);
  pyramid_.Prepare(device_, images.depth_m, images.color, color_from_depth_);
}

void CameraPipeline::SetMasks(const DynamicMask& dynamic_mask, Image<uint8_t> self_mask) {
  dynamic_mask_ = dynamic_mask.mask;
  self_mask_ = std::move(self_mask);
}

EncodedImage CameraPipeline::ExcludedPixels() const {
  const gpu::Camera& low_res = pyramid_.levels()[pyramid_.low_res_level()].camera;
  Image<uint8_t> mask =
      dynamic_mask_.empty() ? Image<uint8_t>(low_res.width, low_res.height) : dynamic_mask_;
  for (uint8_t& pixel : mask.pixels)
    pixel = pixel > UINT8_MAX * (1 - gpu::kMinStaticProbability) ? UINT8_MAX : 0;
  for (int y = 0; y < self_mask_.height; ++y) {
    for (int x = 0; x < self_mask_.width; ++x) {
      mask.at(x * mask.width / self_mask_.width, y * mask.height / self_mask_.height) |=
          self_mask_.at(x, y);
    }
  }
  return std::ranges::any_of(mask.pixels, std::identity()) ? WrapMask(mask) : EncodedImage();
}

}  // namespace voxhub
