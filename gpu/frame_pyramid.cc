#include "gpu/frame_pyramid.h"

#include <algorithm>
#include <cmath>

#include "proto/status/macros.h"

namespace voxhub::gpu {
namespace {

// However large the voxels, tracking needs an image of 320x240 or so.
constexpr int kMinBasePixels = 40'000;
// The coarsest level is about 40x30: a fast turn moves it by a few pixels, and it still has shape.
constexpr int kMaxCoarsestPixels = 2000;
// Pixels of 0.4 degrees or more.
constexpr float kMaxAllocationFocalPx = 160;
// Cells of about a degree, so that an arm has a few across it.
constexpr int kMaxLowResPixels = 7000;

// Noise grows faster with depth than a pixel does, so the worst depth is where it reaches a voxel.
bool CanBeBase(const Camera& camera, const DepthNoise& noise, float voxel_size_m) {
  const float pixel_m = noise.DepthAtSigmaM(voxel_size_m) / std::min(camera.fx, camera.fy);
  return pixel_m <= voxel_size_m && camera.width * camera.height >= kMinBasePixels;
}

}  // namespace

int FramePyramid::HalvingsFor(const Camera& camera, const DepthNoise& noise, float voxel_size_m) {
  int halvings = 0;
  while (CanBeBase(camera.Halved(halvings + 1), noise, voxel_size_m)) ++halvings;
  return halvings;
}

FramePyramid::FramePyramid(Device& device, const Camera& camera, DepthNoise noise,
                           float voxel_size_m)
    : camera_(camera), noise_(noise), voxel_size_m_(voxel_size_m) {
  Camera level = camera;
  for (;; level = level.Halved()) {
    raw_depths_.emplace_back(device, level.width, level.height);
    colors_.emplace_back(device, level.width, level.height);
    if (halvings() == HalvingsFor(camera, noise, voxel_size_m)) break;
    above_base_.emplace_back(device, level.width, level.height);
  }
  packed_colors_ = {device, level.width, level.height};
  unwarped_depth_ = {device, level.width, level.height};
  warped_color_ = {device, level.width, level.height};
  nodes_.Reserve(device, size_t{kWarpColumns} * kWarpRows);
  readings_ = {device, level.width, level.height};
  constexpr int kBlock = FindFarthest::kBlockSide;
  farthest_ = {device, (level.width - 1) / kBlock + 1, (level.height - 1) / kBlock + 1};
  for (;; level = level.Halved()) {
    levels_.push_back(
        {level, {device, level.width, level.height}, {device, level.width, level.height}});
    if (level.width * level.height <= kMaxCoarsestPixels) break;
    if (level.width * level.height > kMaxLowResPixels) ++low_res_level_;
    if (level.fx > kMaxAllocationFocalPx) ++allocation_level_;
  }
  incidence_ = {device, allocation_level().camera.width, allocation_level().camera.height};
  const Camera& cells = levels_[low_res_level_].camera;
  normals_ = {device, cells.width, cells.height};
  static_probability_ = {device, cells.width, cells.height};
}

void FramePyramid::Prepare(Device& device, const Image<float>& depth, const Image<Rgb>& color,
                           const FrameCorrection& correction) {
  ReduceToBase(device, depth, color, !correction.nodes.empty());
  BuildLevels(device, correction);
}

void FramePyramid::PrepareAgain(Device& device, const Image<float>& depth, const Image<Rgb>& color,
                                const FrameCorrection& correction) {
  if (!has_unwarped_depth_ || correction.nodes.empty())
    ReduceToBase(device, depth, color, !correction.nodes.empty());
  BuildLevels(device, correction);
}

void FramePyramid::ReduceToBase(Device& device, const Image<float>& depth, const Image<Rgb>& color,
                                bool will_warp) {
  const int first = camera_.HalvingsTo(depth.width);
  const Camera given = camera_.Halved(first);
  CHECK(first <= halvings() && depth.width == given.width && depth.height == given.height);
  CHECK(color.empty() || (color.width == depth.width && color.height == depth.height));
  has_unwarped_depth_ = will_warp;
  const auto depth_at = [&](int i) {
    if (i < halvings()) return above_base_[i].ref();
    return will_warp ? unwarped_depth_.ref() : levels_.front().depth.ref();
  };

  device.Run(FilterDepth{raw_depths_[first].Lend(device, depth.pixels.data()), depth_at(first),
                         noise_, given.fx});
  for (int i = first; i < halvings(); ++i)
    device.Run(HalveDepth{depth_at(i), depth_at(i + 1), noise_, camera_.Halved(i).fx});
  unwarped_color_ = {};
  if (color.empty()) return;
  unwarped_color_ = colors_[first].Lend(device, color.pixels.data());
  for (int i = first + 1; i <= halvings(); ++i) {
    device.Run(HalveColor{unwarped_color_, colors_[i].ref()});
    unwarped_color_ = AsBare(colors_[i].ref());
  }
}

void FramePyramid::BuildLevels(Device& device, const FrameCorrection& correction) {
  const Level& base = levels_.front();
  has_dynamic_pixels_ = false;
  weight_ = correction.weight;
  BareImageRef<uint32_t> base_color = unwarped_color_;
  if (!correction.nodes.empty()) {
    CHECK(correction.nodes.size() == size_t{kWarpColumns} * kWarpRows);
    nodes_.Write(device, correction.nodes);
    device.Run(WarpPixels{unwarped_depth_.ref(), base_color, nodes_.data(), noise_, base.camera.fx,
                          base.depth.ref(), warped_color_.ref()});
    if (base_color.width > 0) base_color = AsBare(warped_color_.ref());
  }

  for (size_t i = 1; i < levels_.size(); ++i)
    device.Run(HalveDepth{levels_[i - 1].depth.ref(), levels_[i].depth.ref(), noise_,
                          levels_[i - 1].camera.fx});
  device.Run(MeasureIncidence{allocation_level().depth.ref(), incidence_.ref(),
                              allocation_level().camera});
  device.Run(PackNormals{levels_[low_res_level_].depth.ref(), levels_[low_res_level_].camera,
                         normals_.ref()});
  device.Run(PackPixels{.depth = base.depth.ref(),
                        .color = base_color,
                        .incidence = incidence_.ref(),
                        .incidence_level = allocation_level_,
                        .out = packed_colors_.ref(),
                        .readings = readings_.ref()});
  device.Run(FindFarthest{readings_.ref(), noise_, voxel_size_m_, farthest_.ref()});
  device.Run(MakeIntensity{packed_colors_.ref(), base.intensity.ref()});
  for (size_t i = 1; i < levels_.size(); ++i) {
    device.Run(HalveIntensity{levels_[i - 1].intensity.ref(), levels_[i].intensity.ref()});
  }
}

LowResFrame FramePyramid::DownloadLowRes(Device& device) const {
  const Level& level = levels_[low_res_level_];
  LowResFrame frame{level.camera, noise_};
  device.DownloadAll(TransfersTo(frame, level.depth.ref(), level.intensity.ref()));
  return frame;
}

void FramePyramid::SetStaticProbability(Device& device, const Image<float>& static_probability) {
  has_dynamic_pixels_ = !static_probability.empty();
  if (has_dynamic_pixels_) static_probability_.Upload(device, static_probability.pixels.data());
}

StaticProbabilityRef FramePyramid::StaticProbabilityAt(size_t level) const {
  if (!has_dynamic_pixels_) return {};
  return {static_probability_.ref(), levels_[low_res_level_].camera.fx / levels_[level].camera.fx};
}

void FramePyramid::DropDynamicPixels(Device& device) {
  if (!has_dynamic_pixels_) return;
  device.Run(
      gpu::DropDynamicPixels{StaticProbabilityAt(0), levels_.front().depth.ref(), readings_.ref()});
  device.Run(gpu::DropDynamicPixels{StaticProbabilityAt(allocation_level_),
                                    allocation_level().depth.ref()});
}

std::array<Transfer, 2> TransfersTo(LowResFrame& frame, const ImageRef<float>& depth,
                                    const ImageRef<float>& intensity) {
  const auto transfer = [](Image<float>& to, const ImageRef<float>& from) {
    to = {from.width, from.height};
    return Transfer{to.pixels.data(), from.pixels, RowsOf(from)};
  };
  return {transfer(frame.depth_m, depth), transfer(frame.intensity, intensity)};
}

}  // namespace voxhub::gpu
