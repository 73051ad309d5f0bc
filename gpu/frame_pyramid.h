#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/camera.h"
#include "gpu/low_res_frame.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"

namespace voxhub::gpu {

// This is how a frame is corrected as it is prepared.
struct FrameCorrection {
  // These are those of WarpPixels for the base of the pyramid, row by row, or else empty.
  std::vector<WarpNode> nodes;
  float weight = 1;  // Its readings count this much when they are integrated.
};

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

  // `depth` is in metres, and has the camera's size halved up to `halvings()` times. `color` has
  // the same size or is empty.
  void Prepare(Device& device, const Image<float>& depth, const Image<Rgb>& color,
               const FrameCorrection& correction = {});
  // This does the same for the images that were prepared last, and does not filter them again.
  void PrepareAgain(Device& device, const Image<float>& depth, const Image<Rgb>& color,
                    const FrameCorrection& correction);

  // The base has the camera's size halved so many times.
  static int HalvingsFor(const Camera& camera, const DepthNoise& noise, float voxel_size_m);
  int halvings() const { return static_cast<int>(above_base_.size()); }

  // The first is the base, which is what is fused: the camera's pixels, averaged for as long as
  // they stay narrower than a voxel or than their own noise at every depth.
  const std::vector<Level>& levels() const { return levels_; }
  // All three of the base.
  const ImageRef<uint32_t>& readings() const { return readings_.ref(); }
  const ImageRef<uint32_t>& packed_colors() const { return packed_colors_.ref(); }
  const ImageRef<float>& farthest() const { return farthest_.ref(); }

  // This level is smooth enough to estimate normals on, and small enough to allocate leaves from.
  const Level& allocation_level() const { return levels_[allocation_level_]; }
  const ImageRef<uint32_t>& allocation_incidence() const { return incidence_.ref(); }

  // The level on which motion is judged.
  size_t low_res_level() const { return low_res_level_; }
  LowResFrame DownloadLowRes(Device& device) const;
  const ImageRef<uint32_t>& normals() const { return normals_.ref(); }
  // Until the next frame, alignment weighs each pixel of the low-resolution frame by this static
  // probability. An empty one is all 1.
  void SetStaticProbability(Device& device, const Image<float>& static_probability);
  StaticProbabilityRef StaticProbabilityAt(size_t level) const;
  // Makes integration follow the static probability too. This cannot be undone.
  void DropDynamicPixels(Device& device);

  const DepthNoise& noise() const { return noise_; }
  // The levels stay as they were chosen for the first noise.
  void set_noise(const DepthNoise& noise) { noise_ = noise; }
  float weight() const { return weight_; }
  float voxel_size_m() const { return voxel_size_m_; }

 private:
  void ReduceToBase(Device& device, const Image<float>& depth, const Image<Rgb>& color,
                    bool will_warp);
  void BuildLevels(Device& device, const FrameCorrection& correction);

  Camera camera_;
  DepthNoise noise_;
  float voxel_size_m_;
  std::vector<DeviceImage<float>> raw_depths_;  // There is one for each size of `colors_`.
  std::vector<DeviceImage<float>> above_base_;  // Filtered depth.
  std::vector<DeviceImage<uint32_t>> colors_;   // From the camera's size down to the base's.
  DeviceImage<float> unwarped_depth_;
  BareImageRef<uint32_t> unwarped_color_;
  bool has_unwarped_depth_ = false;
  DeviceImage<uint32_t> warped_color_;
  Buffer<WarpNode> nodes_;
  float weight_ = 1;
  std::vector<Level> levels_;
  int allocation_level_ = 0;
  DeviceImage<uint32_t> incidence_;
  DeviceImage<uint32_t> readings_;
  DeviceImage<uint32_t> packed_colors_;
  DeviceImage<float> farthest_;
  size_t low_res_level_ = 0;
  DeviceImage<uint32_t> normals_;
  DeviceImage<float> static_probability_;
  bool has_dynamic_pixels_ = false;
};

// Sizes the images of `frame`, and returns the transfers that fill them.
std::array<Transfer, 2> TransfersTo(LowResFrame& frame, const ImageRef<float>& depth,
                                    const ImageRef<float>& intensity);

}  // namespace voxhub::gpu
