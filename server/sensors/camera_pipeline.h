#pragma once

#include <Eigen/Geometry>
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "server/frontend/dynamic/segmenter.h"
#include "server/sensors/color_registration.h"
#include "server/sensors/frame.h"

namespace voxhub {

// One of a robot's cameras, from its encoded images to a pyramid on the device.
class CameraPipeline {
 public:
  // `sensors` must outlive it.
  CameraPipeline(gpu::Device& device, const Sensors& sensors, double voxel_size_m,
                 bool static_scene)
      : device_(device),
        sensors_(sensors),
        pyramid_(device, sensors.camera, sensors.noise, static_cast<float>(voxel_size_m)),
        registration_(sensors.camera) {
    if (!static_scene) segmenter_ = std::make_unique<Segmenter>(device, pyramid_);
  }

  // Adds to `notices` if the first depth with readings is implausible.
  absl::StatusOr<FrameImages> Decode(const EncodedImage& depth, const EncodedImage& color,
                                     const EncodedImage& mask, std::vector<std::string>& notices) {
    absl::StatusOr<FrameImages> images = DecodeImages(depth, color, sensors_, mask);
    if (!images.ok() || judged_ || UsualDepthM(images->depth_m) == 0) return images;
    judged_ = true;
    if (auto warning = CheckDepthPlausible(images->depth_m, sensors_.depth_units_per_m))
      notices.push_back(*std::move(warning));
    return images;
  }

  void Prepare(const FrameImages& images) {
    color_from_depth_ = registration_.Register(images.depth_m, images.color);
    pyramid_.Prepare(device_, images.depth_m, images.color, color_from_depth_);
  }

  // Both for the frame that was prepared.
  void Conclude(const Eigen::Isometry3d& local_T_camera, bool should_integrate) {
    if (segmenter_) dynamic_mask_ = segmenter_->Conclude(local_T_camera, should_integrate);
  }
  const DynamicMask& dynamic_mask() const { return dynamic_mask_; }

  // Where the latest depth showed the robot itself. It may be empty.
  void SetBodyMask(Image<uint8_t> mask) { body_mask_ = std::move(mask); }
  // As a keyframe keeps it: the cells that were not fused, since they moved or showed the robot.
  EncodedImage ExcludedPixels() const {
    const gpu::Camera& cells = pyramid_.levels()[pyramid_.low_res_level()].camera;
    Image<uint8_t> mask =
        dynamic_mask_.mask.empty() ? Image<uint8_t>(cells.width, cells.height) : dynamic_mask_.mask;
    for (uint8_t& cell : mask.pixels)
      cell = cell > UINT8_MAX * (1 - gpu::kMinStaticProbability) ? UINT8_MAX : 0;
    for (int y = 0; y < body_mask_.height; ++y) {
      for (int x = 0; x < body_mask_.width; ++x)
        mask.at(x * mask.width / body_mask_.width, y * mask.height / body_mask_.height) |=
            body_mask_.at(x, y);
    }
    return std::ranges::any_of(mask.pixels, std::identity()) ? WrapMask(mask) : EncodedImage();
  }

  Segmenter* segmenter() const { return segmenter_.get(); }  // Null for a static scene.
  ColorRegistration& registration() { return registration_; }
  const ColorRegistration& registration() const { return registration_; }
  const Sensors& sensors() const { return sensors_; }
  const gpu::FramePyramid& pyramid() const { return pyramid_; }
  // As the pyramid was last prepared with.
  const gpu::Transform& color_from_depth() const { return color_from_depth_; }

 private:
  gpu::Device& device_;
  const Sensors& sensors_;
  gpu::FramePyramid pyramid_;
  ColorRegistration registration_;
  std::unique_ptr<Segmenter> segmenter_;
  DynamicMask dynamic_mask_;
  Image<uint8_t> body_mask_;
  gpu::Transform color_from_depth_;
  bool judged_ = false;
};

}  // namespace voxhub
