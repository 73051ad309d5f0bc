#include "proto/codecs/reduction.h"

#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <set>

namespace voxhub {
namespace {

// An odd side repeats its last pixel.
template <typename Value>
std::vector<double> BlockOf(const std::vector<Value>& image, int width, int height, int x, int y,
                            int channels = 1, int channel = 0) {
  std::vector<double> block;
  for (const int i : {0, 1, 2, 3}) {
    const int pixel =
        std::min(2 * y + i / 2, height - 1) * width + std::min(2 * x + i % 2, width - 1);
    block.push_back(image[pixel * channels + channel]);
  }
  return block;
}

double MeanOf(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

TEST(Reduction, AHalvedPixelIsTheMeanOfItsBlocksNearestSurface) {
  std::mt19937 random(1);
  const auto below = [&random](int end) { return static_cast<int>(random() % end); };
  for (int round = 0; round < 300; ++round) {
    const int width = 1 + below(70);
    const int height = 1 + below(9);
    const int base = 1 + below(65534);
    std::vector<uint16_t> depth(static_cast<size_t>(width) * height);
    for (uint16_t& z : depth) z = below(5) == 0 ? -below(2) : base + below(2 + base / 12);
    std::vector<uint8_t> rgb(3 * depth.size());
    for (uint8_t& value : rgb) value = below(256);
    const Image<uint16_t> half = HalveDepth(depth, width, height, round % 2);
    const std::vector<uint8_t> half_rgb = HalveRgb(rgb, width, height);
    ASSERT_EQ(half_rgb.size(), 3 * half.pixels.size());
    for (int i = 0; i < std::ssize(half.pixels); ++i) {
      const auto [y, x] = std::div(i, half.width);
      std::vector<double> block = BlockOf(depth, width, height, x, y);
      std::erase_if(block, [](double z) { return z == 0 || z == 65535; });
      const double nearest = block.empty() ? 0 : std::ranges::min(block);
      std::erase_if(block, [&](double z) {
        return z > nearest + (nearest - 1) / (round % 2 == 0 ? 32 : 16);
      });
      ASSERT_EQ(half.pixels[i], block.size() < 2 ? 0 : std::nearbyint(MeanOf(block)));
      ASSERT_NEAR(half_rgb[3 * i + i % 3], MeanOf(BlockOf(rgb, width, height, x, y, 3, i % 3)),
                  0.5);
    }
  }
}

TEST(Reduction, RoundingStaysWithinItsBoundAndHasNoBias) {
  for (const auto& [floor, growth] :
       {std::pair(1.0, 2e-6), {1.25, 1e-7}, {0.2, 1e-9}, {1e6, 1.0}}) {
    std::vector<uint16_t> depth(65536);
    std::iota(depth.begin(), depth.end(), 0);
    RoundDepth(depth, floor, growth);
    EXPECT_EQ(depth.front(), 0);
    EXPECT_EQ(depth.back(), 0);
    double sum = 0;
    for (int z = 1; z < 65535; ++z) {
      ASSERT_LE(std::abs(depth[z] - z), floor + growth * z * z);
      ASSERT_NE(depth[z], 0);
      sum += depth[z] - z;
    }
    EXPECT_LE(std::abs(sum / 65534), 0.5);
    EXPECT_LT(std::set(depth.begin(), depth.end()).size(), 50'000u);
  }
}

}  // namespace
}  // namespace voxhub
