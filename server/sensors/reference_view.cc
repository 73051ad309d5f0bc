#include "server/sensors/reference_view.h"

#include <algorithm>
#include <cmath>

#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

// Two readings of one surface differ by their noise, and by at least this error of the poses.
constexpr float kNoiseSigmas = 3;
constexpr float kPoseErrorM = 0.015f;
// A residual counts as motion from this many times the mean one (Scona, equations 4.22 and 4.23).
constexpr float kResidualScale = 1.5f;
// A larger residual is of something that has moved, and is left out of the mean.
constexpr float kMaxStaticResidualM = 0.06f;
// A person who walks away recedes by this much in a fifth of a second.
constexpr float kMaxRecessionM = 0.3f;
// In grey levels, and as a share: noise, shine and the dark corners of a lens.
constexpr float kIntensityError = 9;
constexpr float kIntensityErrorShare = 0.1f;

// A brighter pixel may be clipped, and then does not follow the exposure.
constexpr float kSaturated = 240;

}  // namespace

ReferenceView::ReferenceView(const gpu::LowResFrame& low_res,
                             const Eigen::Isometry3d& frame_T_camera, float slack_m)
    : camera_(low_res.camera),
      camera_T_frame_(frame_T_camera.inverse()),
      slack_m_(slack_m),
      ranges_(camera_.width, camera_.height) {
  const Image<float> near_m = LeastOfReadings(low_res.depth_m);
  const Image<float> far_m = Spread(low_res.depth_m, kMost);
  const Image<float> dark = LeastOfReadings(low_res.intensity);
  const Image<float> bright = Spread(low_res.intensity, kMost);
  for (size_t i = 0; i < ranges_.pixels.size(); ++i) {
    if (low_res.depth_m.pixels[i] == 0) continue;
    ranges_.pixels[i] = {near_m.pixels[i], far_m.pixels[i],
                         dark.pixels[i] * (1 - kIntensityErrorShare) - kIntensityError,
                         bright.pixels[i] * (1 + kIntensityErrorShare) + kIntensityError,
                         low_res.intensity.pixels[i]};
  }
}

std::vector<Visibility> ReferenceView::Compare(const gpu::LowResFrame& low_res,
                                               const Eigen::Isometry3d& frame_T_camera,
                                               float slack_m) const {
  // Fusion has pushed them out of the cache, and the processor cannot foresee their order.
  constexpr size_t kRangesPerLine = 64 / sizeof(Range);
  for (size_t i = 0; i < ranges_.pixels.size(); i += kRangesPerLine)
    __builtin_prefetch(&ranges_.pixels[i], 0, 2);
  // A reading's residual is how far it lies outside the range, beyond the noise.
  struct Reading {
    int cell = 0;
    const Range* range = nullptr;
    float z = 0;
    float noise_m = 0;
  };
  std::vector<Reading> readings;
  readings.reserve(low_res.depth_m.pixels.size() / kStride + 1);
  float residual_sum_m = 0;
  float residual_count = 0;
  ForPoints<kStride>(
      low_res, camera_T_frame_ * frame_T_camera, [&](int cell, const Eigen::Vector3f& point) {
        const int pixel = PixelOf(camera_, point);
        if (pixel < 0 || ranges_.pixels[pixel].near_m == 0) return;
        const Range& range = ranges_.pixels[pixel];
        const float z = point.z();
        const float sigma_m = low_res.noise.SigmaM(std::max(z, low_res.depth_m.pixels[cell]));
        readings.push_back({cell, &range, z, kNoiseSigmas * sigma_m});
        const float residual_m =
            std::max({range.near_m - z - sigma_m, z - range.far_m - sigma_m, 0.0f});
        if (residual_m > kMaxStaticResidualM) return;
        residual_sum_m += residual_m;
        ++residual_count;
      });
  const float scale_m =
      std::max(kPoseErrorM, kResidualScale * residual_sum_m / std::max(residual_count, 1.0f));

  std::vector<Visibility> visibilities(low_res.depth_m.pixels.size());
  std::vector<std::pair<int, const Range*>> with_intensity;
  with_intensity.reserve(readings.size());
  float sum_then = 0;
  float sum_now = 0;
  for (const auto& [cell, range, z, noise_m] : readings) {
    const float error_m = noise_m + scale_m + slack_m_ + slack_m;
    visibilities[cell] = z < range->near_m - error_m         ? Visibility::kNearer
                         : z <= range->far_m + error_m       ? Visibility::kSame
                         : z < range->far_m + kMaxRecessionM ? Visibility::kReceded
                                                             : Visibility::kRevealed;
    const float intensity = low_res.intensity.pixels[cell];
    if (visibilities[cell] != Visibility::kSame || intensity == 0 || range->intensity == 0 ||
        std::max(intensity, range->intensity) > kSaturated)
      continue;
    with_intensity.emplace_back(cell, range);
    sum_then += range->intensity;
    sum_now += intensity;
  }
  // A rough pose says nothing of patterns.
  if (slack_m > 0) return visibilities;
  for (const auto& [cell, range] : with_intensity) {
    const float intensity = sum_then / sum_now * low_res.intensity.pixels[cell];
    if (intensity < range->dark || intensity > range->bright)
      visibilities[cell] = Visibility::kRecolored;
  }
  return visibilities;
}

gpu::FreeRangeImage FreeRangeOf(const gpu::LowResFrame& low_res) {
  // Depth cameras are also off by a share of the depth, in ways that do not average out.
  constexpr float kWarpShare = 0.02f;
  gpu::FreeRangeImage free_range{low_res.camera, Spread(low_res.depth_m, kLeast)};
  for (float& z : free_range.range_m.pixels)
    z -= kNoiseSigmas * low_res.noise.SigmaM(z) + kPoseErrorM + kWarpShare * z;
  return free_range;
}

bool IsClear(const gpu::FreeRangeImage& free_range, const Eigen::Vector3f& point) {
  const int pixel = PixelOf(free_range.camera, point);
  return pixel >= 0 && point.z() < free_range.range_m.pixels[pixel];
}

}  // namespace voxhub
