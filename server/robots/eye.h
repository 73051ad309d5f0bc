#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "server/mapping/frame.h"
#include "server/tracking/color_registration.h"

namespace voxhub {

// One of a robot's cameras, from its encoded images to a pyramid on the device.
class Eye {
 public:
  // `sensors` must outlive it.
  Eye(gpu::Device& device, const Sensors& sensors, double voxel_size_m)
      : device_(device),
        sensors_(sensors),
        pyramid_(device, sensors.camera, sensors.noise, static_cast<float>(voxel_size_m)),
        registration_(sensors.camera) {}

  // Adds to `notices` if the first depth with readings is implausible.
  absl::StatusOr<FrameImages> Decode(const EncodedImage& depth, const EncodedImage& color,
                                     std::vector<std::string>& notices) {
    absl::StatusOr<FrameImages> images = DecodeImages(depth, color, sensors_);
    if (!images.ok() || judged_ || UsualDepthM(images->depth_m) == 0) return images;
    judged_ = true;
    if (auto doubt = DoubtOfScale(images->depth_m, sensors_.depth_units_per_m))
      notices.push_back(*std::move(doubt));
    return images;
  }

  void Prepare(const FrameImages& images) {
    color_from_depth_ = registration_.Register(images.depth_m, images.color);
    pyramid_.Prepare(device_, images.depth_m, images.color, color_from_depth_);
  }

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
  gpu::Transform color_from_depth_;
  bool judged_ = false;
};

}  // namespace voxhub
