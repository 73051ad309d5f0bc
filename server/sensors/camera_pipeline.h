#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "gpu/frame_pyramid.h"
#include "server/sensors/color_registration.h"
#include "server/sensors/dynamic_mask.h"
#include "server/sensors/frame_images.h"
#include "storage/sensors.h"

namespace voxhub {

// A pipeline takes one of a robot's cameras from its encoded images to a pyramid on the device.
class CameraPipeline {
 public:
  // `sensors` must outlive it.
  CameraPipeline(gpu::Device& device, const Sensors& sensors, double voxel_size_m,
                 bool registers_color);

  // Adds to `warnings` if the first depth with readings is implausible.
  absl::StatusOr<FrameImages> Decode(const EncodedImage& depth, const EncodedImage& color,
                                     const EncodedImage& mask, std::vector<std::string>& warnings);
  void Prepare(const FrameImages& images);

  // Notes which pixels of the prepared frame moved or showed the robot. Both masks may be empty.
  void SetMasks(const DynamicMask& dynamic_mask, Image<uint8_t> self_mask);
  // Returns those pixels at low resolution, as a keyframe stores them.
  EncodedImage ExcludedPixels() const;

  ColorRegistration& registration() { return registration_; }
  const ColorRegistration& registration() const { return registration_; }
  gpu::FramePyramid& pyramid() { return pyramid_; }
  const gpu::FramePyramid& pyramid() const { return pyramid_; }
  // The pyramid was last prepared with this.
  const gpu::Transform& color_from_depth() const { return color_from_depth_; }

 private:
  gpu::Device& device_;
  const Sensors& sensors_;
  const bool registers_color_;
  gpu::FramePyramid pyramid_;
  ColorRegistration registration_;
  Image<uint8_t> dynamic_mask_;
  Image<uint8_t> self_mask_;
  gpu::Transform color_from_depth_;
  bool checked_scale_ = false;
};

}  // namespace voxhub
