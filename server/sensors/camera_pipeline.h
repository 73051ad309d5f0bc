#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "gpu/frame_pyramid.h"
#include "server/sensors/camera_model.h"
#include "server/sensors/color_registration.h"
#include "server/sensors/dynamic_mask.h"
#include "server/sensors/frame_images.h"
#include "storage/sensors.h"

namespace voxhub {

// A pipeline takes one of a robot's cameras from its encoded images to a pyramid on the device.
class CameraPipeline {
 public:
  // With `keeps_full_size`, reduced images are enlarged to the camera's size as they are decoded.
  CameraPipeline(gpu::Device& device, Sensors sensors, double voxel_size_m,
                 bool keeps_full_size = false);

  // Images of the camera's size halved so many times lose nothing that it uses.
  int halvings() const { return halvings_; }

  // Adds to `warnings` if the first depth with readings is implausible.
  absl::StatusOr<FrameImages> Decode(const EncodedImage& depth, const EncodedImage& color,
                                     const EncodedImage& mask, std::vector<std::string>& warnings);
  // Builds the pyramid, with the images corrected for the calibration and for this motion.
  void Prepare(const FrameImages& images, const FrameMotion& motion);
  // This is for the same images, once their motion is known better. It does nothing and returns
  // false if that would move no pixel far.
  bool PrepareAgain(const FrameImages& images, const FrameMotion& motion);

  // Notes which pixels of the prepared frame moved or showed the robot. Both masks may be empty.
  void SetMasks(const DynamicMask& dynamic_mask, Image<uint8_t> self_mask);
  // Returns those pixels at low resolution, as a keyframe stores them.
  EncodedImage ExcludedPixels() const;

  ColorRegistration& registration() { return registration_; }
  const ColorRegistration& registration() const { return registration_; }
  gpu::FramePyramid& pyramid() { return pyramid_; }
  const gpu::FramePyramid& pyramid() const { return pyramid_; }

  // The sensors have the latest estimates of the calibration and the noise.
  const Sensors& sensors() const { return sensors_; }
  const CameraCalibration& calibration() const { return calibration_; }
  void Recalibrate(const CameraCalibration& calibration, const gpu::DepthNoise& noise);
  // Until this is called, the edges of both images may change the colour's registration.
  void StopCoarseRegistration() { registers_coarsely_ = false; }
  CameraModel ModelOf(const FrameMotion& motion) const {
    return {sensors_.camera, calibration_, motion};
  }

  // The pyramid was last prepared with this motion.
  const FrameMotion& motion() const { return motion_; }
  // Takes a mask from that pyramid to the raw depth.
  Image<uint8_t> ToRaw(const Image<uint8_t>& mask) const;

 private:
  gpu::Device& device_;
  Sensors sensors_;
  CameraCalibration calibration_;
  bool registers_coarsely_;
  gpu::FramePyramid pyramid_;
  const int halvings_;
  ColorRegistration registration_;
  Image<uint8_t> dynamic_mask_;
  Image<uint8_t> self_mask_;
  FrameMotion motion_;
  gpu::FrameCorrection correction_;
  CameraModel prepared_model_;
  bool checked_scale_ = false;
};

}  // namespace voxhub
