#include "server/sensors/stereo_filter.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace voxhub {
namespace {

constexpr int kWindowRadius = 2;

// Sums over the five pixels around each along a row, and transposes.
Image<float> SumAlongRows(const Image<float>& image) {
  Image<float> sums(image.height, image.width);
  for (int y = 0; y < image.height; ++y) {
    for (int x = 0; x < image.width; ++x) {
      float sum = 0;
      for (int i = -kWindowRadius; i <= kWindowRadius; ++i)
        sum += image.at(std::clamp(x + i, 0, image.width - 1), y);
      sums.at(y, x) = sum;
    }
  }
  return sums;
}

// The mean square of the change of grey in one direction, over 5x5 pixels.
Image<float> SlopeEnergy(const Image<Rgb>& color, int dx, int dy) {
  constexpr float kWindow = (2 * kWindowRadius + 1) * (2 * kWindowRadius + 1);
  Image<float> squares(color.width, color.height);
  for (int y = dy; y < color.height - dy; ++y) {
    for (int x = dx; x < color.width - dx; ++x) {
      const float slope = (LumaOf(color.at(x + dx, y + dy)) - LumaOf(color.at(x - dx, y - dy))) / 2;
      squares.at(x, y) = slope * slope / kWindow;
    }
  }
  return SumAlongRows(SumAlongRows(squares));
}

}  // namespace

void DropTexturelessDepth(FrameImages& images) {
  // Grey levels a pixel: about twice what a sensor's noise gives.
  constexpr float kMinSlope = 2;
  // The tangent of ten degrees. An edge that is nearer to horizontal fixes no disparity.
  constexpr float kMinEdgeTilt = 0.176f;
  const Image<float> along = SlopeEnergy(images.color, 1, 0);
  const Image<float> across = SlopeEnergy(images.color, 0, 1);
  for (size_t i = 0; i < along.pixels.size(); ++i) {
    const float least =
        std::max(kMinSlope * kMinSlope, kMinEdgeTilt * kMinEdgeTilt * across.pixels[i]);
    if (along.pixels[i] < least) images.depth_m.pixels[i] = 0;
  }
}

void DropSpeckles(Image<float>& depth_m, const gpu::DepthNoise& noise, float focal_px) {
  // 150 pixels of 640x480.
  const size_t min_size = depth_m.pixels.size() / 2048;
  // The sigmas of a difference, and a slope of 76 degrees.
  constexpr float kSigmas = 3;
  constexpr float kSlope = 4;
  std::vector<float>& z = depth_m.pixels;
  const int width = depth_m.width;
  const int size = static_cast<int>(z.size());
  std::vector<uint8_t> reached(size);
  std::vector<int> island;
  for (int seed = 0; seed < size; ++seed) {
    if (reached[seed] != 0 || z[seed] <= 0) continue;
    reached[seed] = 1;
    island = {seed};
    for (size_t next = 0; next < island.size(); ++next) {
      const int i = island[next];
      const float max_step_m = kSigmas * noise.SigmaM(z[i]) + kSlope / focal_px * z[i];
      const int x = i % width;
      for (const int j : {x > 0 ? i - 1 : i, x + 1 < width ? i + 1 : i, i - width, i + width}) {
        if (j < 0 || j >= size || reached[j] != 0 || z[j] <= 0 ||
            std::abs(z[j] - z[i]) > max_step_m)
          continue;
        reached[j] = 1;
        island.push_back(j);
      }
    }
    if (island.size() >= min_size) continue;
    for (const int i : island) z[i] = 0;
  }
}

}  // namespace voxhub
