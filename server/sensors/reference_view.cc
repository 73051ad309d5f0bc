#include "server/sensors/reference_view.h"

#include <algorithm>
#include <cmath>

#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

// Two readings of one surface differ by their noise, and by the error of the poses.
constexpr float kNoiseSigmas = 3;
constexpr float kPoseErrorM = 0.015f;
// A person who walks away recedes by this much in a fifth of a second.
constexpr float kMaxRecessionM = 0.3f;
// In grey levels, and as a share: noise, shine and the dark corners of a lens.
constexpr float kShadeError = 9;
constexpr float kShadeErrorShare = 0.1f;

Image<float> LeastOfReadings(Image<float> image) {
  for (float& value : image.pixels) value = value > 0 ? value : INFINITY;
  return Spread(std::move(image), kLeast);
}

}  // namespace

Witness::Witness(const gpu::Glimpse& glimpse, const Eigen::Isometry3d& frame_T_camera,
                 float slack_m)
    : camera_(glimpse.camera),
      camera_T_frame_(frame_T_camera.inverse()),
      slack_m_(slack_m),
      ranges_(camera_.width, camera_.height) {
  const Image<float> near_m = LeastOfReadings(glimpse.depth_m);
  const Image<float> far_m = Spread(glimpse.depth_m, kMost);
  const Image<float> dark = LeastOfReadings(glimpse.intensity);
  const Image<float> bright = Spread(glimpse.intensity, kMost);
  for (size_t i = 0; i < ranges_.pixels.size(); ++i) {
    if (glimpse.depth_m.pixels[i] == 0) continue;
    ranges_.pixels[i] = {
        near_m.pixels[i], far_m.pixels[i], dark.pixels[i] * (1 - kShadeErrorShare) - kShadeError,
        bright.pixels[i] * (1 + kShadeErrorShare) + kShadeError, glimpse.intensity.pixels[i]};
  }
}

std::vector<Verdict> Witness::Compare(const gpu::Glimpse& glimpse,
                                      const Eigen::Isometry3d& frame_T_camera,
                                      float slack_m) const {
  // Fusion has pushed them out of the cache, and the processor cannot foresee their order.
  constexpr size_t kRangesPerLine = 64 / sizeof(Range);
  for (size_t i = 0; i < ranges_.pixels.size(); i += kRangesPerLine)
    __builtin_prefetch(&ranges_.pixels[i], 0, 2);
  std::vector<Verdict> verdicts(glimpse.depth_m.pixels.size());
  std::vector<std::pair<int, const Range*>> shaded;
  shaded.reserve(verdicts.size());
  float light_then = 0;
  float light_now = 0;
  ForPoints<kStride>(
      glimpse, camera_T_frame_ * frame_T_camera, [&](int cell, const Eigen::Vector3f& point) {
        const int pixel = PixelOf(camera_, point);
        if (pixel < 0 || ranges_.pixels[pixel].near_m == 0) return;
        const Range& range = ranges_.pixels[pixel];
        const float z = point.z();
        const float sigma_m = glimpse.noise.SigmaM(std::max(z, glimpse.depth_m.pixels[cell]));
        const float error_m = kNoiseSigmas * sigma_m + kPoseErrorM + slack_m_ + slack_m;
        verdicts[cell] = z < range.near_m - error_m         ? Verdict::kNearer
                         : z <= range.far_m + error_m       ? Verdict::kSame
                         : z < range.far_m + kMaxRecessionM ? Verdict::kReceded
                                                            : Verdict::kRevealed;
        const float shade = glimpse.intensity.pixels[cell];
        if (verdicts[cell] != Verdict::kSame || shade == 0 || range.shade == 0) return;
        shaded.emplace_back(cell, &range);
        light_then += range.shade;
        light_now += shade;
      });
  // A rough pose says nothing of patterns.
  if (slack_m > 0) return verdicts;
  for (const auto& [cell, range] : shaded) {
    const float shade = glimpse.intensity.pixels[cell] * light_then / light_now;
    if (shade < range->dark || shade > range->bright) verdicts[cell] = Verdict::kRecolored;
  }
  return verdicts;
}

gpu::Clearance ClearanceOf(const gpu::Glimpse& glimpse) {
  // Depth cameras are also off by a share of the depth, in ways that do not average out.
  constexpr float kWarpShare = 0.02f;
  gpu::Clearance clearance{glimpse.camera, Spread(glimpse.depth_m, kLeast)};
  for (float& z : clearance.clear_m.pixels)
    z -= kNoiseSigmas * glimpse.noise.SigmaM(z) + kPoseErrorM + kWarpShare * z;
  return clearance;
}

bool IsClear(const gpu::Clearance& clearance, const Eigen::Vector3f& point) {
  const int pixel = PixelOf(clearance.camera, point);
  return pixel >= 0 && point.z() < clearance.clear_m.pixels[pixel];
}

}  // namespace voxhub
