#include "server/sensors/enlargement.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>
#include <vector>

namespace voxhub {
namespace {

// A new pixel lies a quarter of the way from its own old one to a neighbour. `blend` takes the two
// in that order, first down the columns and then along the rows.
template <typename Pixel, typename Blend>
Image<Pixel> Doubled(const Image<Pixel>& small, const gpu::Camera& camera, const Blend& blend) {
  Image<Pixel> large(camera.width, camera.height);
  const int width = small.width;
  std::vector<Pixel> padded(width + 2);
  Pixel* __restrict row = &padded[1];
  for (int y = 0; y < large.height; ++y) {
    const Pixel* own = &small.at(0, y / 2);
    const Pixel* other = &small.at(0, std::clamp(y / 2 + 2 * (y % 2) - 1, 0, small.height - 1));
    for (int x = 0; x < width; ++x) row[x] = blend(own[x], other[x]);
    row[-1] = row[0];
    row[width] = row[width - 1];
    Pixel* __restrict out = &large.at(0, y);
    for (ptrdiff_t x = 0; x < camera.width / 2; ++x) {
      out[2 * x] = blend(row[x], row[x - 1]);
      out[2 * x + 1] = blend(row[x], row[x + 1]);
    }
    if (camera.width % 2 == 1) out[camera.width - 1] = blend(row[width - 1], row[width - 2]);
  }
  return large;
}

}  // namespace

Image<float> Enlarged(Image<float> depth_m, const gpu::Camera& camera) {
  // Neighbours are one surface up to a slope of 76 degrees, and a camera's steps at 5 m.
  constexpr float kMaxSlope = 4;
  constexpr float kStepShare = 0.015f;
  for (int i = depth_m.empty() ? 0 : camera.HalvingsTo(depth_m.width); i > 0; --i) {
    const float share = kStepShare + kMaxSlope / camera.Halved(i).fx;
    depth_m = Doubled(depth_m, camera.Halved(i - 1), [share](float own, float other) {
      const float step = other - own;
      return own + 0.25f * (std::abs(step) < std::min(share, 0.5f) * own ? step : 0);
    });
  }
  return depth_m;
}

Image<Rgb> Enlarged(Image<Rgb> color, const gpu::Camera& camera) {
  // The two means round in opposite ways, and take all four bytes at once.
  const auto blend = [](Rgb own, Rgb other) {
    constexpr uint32_t kHighBits = 0xfefefefe;
    const auto a = std::bit_cast<uint32_t>(own);
    const auto b = std::bit_cast<uint32_t>(other);
    const uint32_t half = (a & b) + (((a ^ b) & kHighBits) >> 1);
    return std::bit_cast<Rgb>((a | half) - (((a ^ half) & kHighBits) >> 1));
  };
  for (int i = color.empty() ? 0 : camera.HalvingsTo(color.width); i > 0; --i)
    color = Doubled(color, camera.Halved(i - 1), blend);
  return color;
}

}  // namespace voxhub
