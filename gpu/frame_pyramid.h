#pragma once

#include <cstdint>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/camera.h"
#include "gpu/low_res_frame.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"

namespace voxhub::gpu {

// A frame on the device, filtered and halved again and again. One object serves all the frames of
// a camera.
class FramePyramid {
 public:
  struct Level {
    Camera camera;
    DeviceImage<float> depth;
    DeviceImage<float> intensity;
  };

  FramePyramid(Device& device, const Camera& camera, DepthNoise noise, float voxel_size_m);

  // `depth` has the camera's size and is in metres; `color` has that size or is empty.
  // `color_from_depth` is as in MakeTexels, for the camera's own pixels.
  void Prepare(Device& device, const Image<float>& depth, const Image<Rgb>& color,
               const Transform& color_from_depth = {});

  // The first is the base, which is what is fused: the camera's pixels, averaged for as long as
  // they stay narrower than a voxel or than their own noise at every depth.
  const std::vector<Level>& levels() const { return levels_; }
  // All three of the base.
  const ImageRef<uint32_t>& readings() const { return readings_.ref(); }
  const ImageRef<uint32_t>& texels() const { return texels_.ref(); }
  const ImageRef<float>& farthest() const { return farthest_.ref(); }

  // The level that is smooth enough to measure slant on, and small enough to allocate leaves from.
  const Level& outline() const { return levels_[outline_level_]; }
  const ImageRef<uint32_t>& outline_slant() const { return slant_.ref(); }

  // The level on which motion is judged.
  size_t glimpse_level() const { return glimpse_level_; }
  Glimpse TakeGlimpse(Device& device) const;
  // Until the next frame, alignment weighs each cell of the glimpse by this. Empty is all 1.
  void SetStillness(Device& device, const Image<float>& stillness);
  StillnessRef StillnessAt(size_t level) const;
  // Makes fusion follow the stillness too. This cannot be undone.
  void DropMovers(Device& device);

  const DepthNoise& noise() const { return noise_; }
  float voxel_size_m() const { return voxel_size_m_; }

 private:
  Camera camera_;
  DepthNoise noise_;
  float voxel_size_m_;
  DeviceImage<float> raw_depth_;
  std::vector<DeviceImage<float>> above_base_;  // Filtered depth.
  std::vector<DeviceImage<uint32_t>> colors_;   // From the camera's size down to the base's.
  std::vector<Level> levels_;
  int outline_level_ = 0;
  DeviceImage<uint32_t> slant_;
  DeviceImage<uint32_t> readings_;
  DeviceImage<uint32_t> texels_;
  DeviceImage<float> farthest_;
  size_t glimpse_level_ = 0;
  DeviceImage<float> stillness_;
  bool has_movers_ = false;
};

// Of images on the device that have the size of `camera`.
Glimpse DownloadGlimpse(Device& device, const Camera& camera, DepthNoise noise,
                        const ImageRef<float>& depth, const ImageRef<float>& intensity);

}  // namespace voxhub::gpu
