#include "server/sensors/camera_pipeline.h"

#include <algorithm>

#include "proto/codecs/decode.h"
#include "server/sensors/frame.h"
#include "server/sensors/frame_warp.h"

namespace voxhub {

CameraPipeline::CameraPipeline(gpu::Device& device, Sensors sensors, double voxel_size_m,
                               bool keeps_full_size)
    : device_(device),
      sensors_(std::move(sensors)),
      calibration_(sensors_.calibration.value_or(sensors_.initial_calibration)),
      registers_coarsely_(
          sensors_.registers_color &&
          calibration_.values.tail<CameraCalibration::kCount - CameraCalibration::kOptics>().isZero(
              0)),
      pyramid_(device, sensors_.camera, sensors_.noise, static_cast<float>(voxel_size_m)),
      halvings_(keeps_full_size ? 0 : MaxHalvings(sensors_, pyramid_.halvings())),
      registration_(sensors_.camera),
      prepared_model_(ModelOf({})) {}

absl::StatusOr<FrameImages> CameraPipeline::Decode(const EncodedImage& depth,
                                                   const EncodedImage& color,
                                                   const EncodedImage& mask,
                                                   std::vector<std::string>& warnings) {
  absl::StatusOr<FrameImages> images = DecodeImages(depth, color, sensors_, mask, halvings_);
  if (!images.ok() || checked_scale_ || UsualDepthM(images->depth_m) == 0) return images;
  checked_scale_ = true;
  if (auto warning = CheckDepthPlausible(images->depth_m, sensors_.depth_units_per_m))
    warnings.push_back(*std::move(warning));
  return images;
}

void CameraPipeline::Prepare(const FrameImages& images, const FrameMotion& motion) {
  if (registers_coarsely_) {
    constexpr int kSize = CameraCalibration::kOpticsCount;
    const CameraCalibration voted =
        WithRegistration({}, registration_.Register(images.depth_m, images.color), sensors_.camera);
    const auto registration = voted.values.segment<kSize>(CameraCalibration::kRegistration);
    auto initial =
        sensors_.initial_calibration.values.segment<kSize>(CameraCalibration::kRegistration);
    if (registration != initial)
      calibration_.values.segment<kSize>(CameraCalibration::kRegistration) = initial = registration;
  }
  motion_ = motion;
  prepared_model_ = ModelOf(motion);
  correction_ = CorrectionOf(prepared_model_, pyramid_);
  pyramid_.set_noise(sensors_.noise);
  pyramid_.Prepare(device_, images.depth_m, images.color, correction_);
}

bool CameraPipeline::PrepareAgain(const FrameImages& images, const FrameMotion& motion) {
  constexpr double kMinShiftPx = 2;
  motion_ = motion;
  gpu::FrameCorrection correction = CorrectionOf(ModelOf(motion), pyramid_);
  if (LargestShiftPx(correction, correction_) < kMinShiftPx) return false;
  prepared_model_ = ModelOf(motion);
  correction_ = std::move(correction);
  pyramid_.PrepareAgain(device_, images.depth_m, images.color, correction_);
  return true;
}

void CameraPipeline::Recalibrate(const CameraCalibration& calibration,
                                 const gpu::DepthNoise& noise) {
  if (calibration.IsSound()) calibration_ = calibration;
  sensors_.noise = noise;
}

Image<uint8_t> CameraPipeline::ToRaw(const Image<uint8_t>& mask) const {
  return ToRawMask(mask, sensors_.camera, prepared_model_);
}

void CameraPipeline::SetMasks(const DynamicMask& dynamic_mask, Image<uint8_t> self_mask) {
  dynamic_mask_ = dynamic_mask.mask;
  self_mask_ = std::move(self_mask);
}

EncodedImage CameraPipeline::ExcludedPixels() const {
  const gpu::Camera& low_res = pyramid_.levels()[pyramid_.low_res_level()].camera;
  Image<uint8_t> mask =
      dynamic_mask_.empty() ? Image<uint8_t>(low_res.width, low_res.height) : ToRaw(dynamic_mask_);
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
