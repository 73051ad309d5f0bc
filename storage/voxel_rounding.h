// Between the words of gpu/grid_layout.h and the bytes that are stored for them.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

#include "gpu/grid_layout.h"

namespace voxhub {

// Distances are counted in steps, of which a voxel has this many.
inline constexpr int kStepsPerVoxel = 32;
inline constexpr int kUnitsPerStep = static_cast<int>(gpu::kDistanceUnitsPerVoxel) / kStepsPerVoxel;

// The bins of a distance, in steps: narrow where they place the surface, and wide where they only
// guide a ray. Code c is the bin from edge c to the next, and ~c its mirror behind the surface.
inline constexpr std::array kDistanceEdges = {0,  2,  4,  6,  8,  10,  12,  14, 16,
                                              18, 20, 22, 24, 26, 28,  30,  32, 36,
                                              40, 48, 56, 72, 88, 120, 168, 264};
inline constexpr int kDistanceBins = kDistanceEdges.size() - 1;

inline bool IsFine(int8_t distance) { return distance >= -18 && distance < 18; }
// Within a little more than half a voxel.
inline bool IsBesideSurface(int8_t distance) { return distance >= -17 && distance < 17; }

inline int8_t RoundSteps(int steps) {
  static constexpr auto kCodes = [] {
    std::array<int8_t, kDistanceEdges.back()> codes{};
    for (int8_t code = 0; code < kDistanceBins; ++code)
      std::fill(codes.begin() + kDistanceEdges[code], codes.end(), code);
    return codes;
  }();
  const int8_t code = kCodes[std::min(steps < 0 ? ~steps : steps, kDistanceEdges.back() - 1)];
  return steps < 0 ? static_cast<int8_t>(~code) : code;
}

inline int8_t RoundDistance(uint32_t voxel) {
  const int units = static_cast<int32_t>(voxel) >> 16;
  return RoundSteps(units < 0 ? ~(~units / kUnitsPerStep) : units / kUnitsPerStep);
}

// The middle of the bin.
inline int16_t StepsOf(int8_t distance) {
  const int bin = std::min<int>(distance < 0 ? ~distance : distance, kDistanceBins - 1);
  const int steps = (kDistanceEdges[bin] + kDistanceEdges[bin + 1]) / 2;
  return static_cast<int16_t>(distance < 0 ? -steps : steps);
}

// To its number of bits.
inline int RoundWeight(uint32_t voxel) { return static_cast<int>(std::bit_width(voxel & 0xffff)); }

inline uint32_t VoxelWord(int8_t distance, int weight) {
  return static_cast<uint32_t>(StepsOf(distance) * kUnitsPerStep) << 16 |
         3u << std::clamp(weight, 1, 14) >> 2;
}

// YCoCg. The luma counts from 1, and is 0 for no colour.
struct RoundedColor {
  int8_t luma = 0;
  int8_t orange = 0;
  int8_t green = 0;
};

// In the units of a colour word, which has 1,024 of them: 4 of 255 levels.
inline constexpr int kColorStep = 16;

inline RoundedColor RoundColor(uint32_t word) {
  if (word == 0) return {};
  const auto channel = [word](int i) { return static_cast<int>(word >> 10 * i & 1023); };
  const auto round = [](int four_times, int first) {
    return static_cast<int8_t>(((four_times + 2 * kColorStep) >> 6) + first);
  };
  static_assert(4 * kColorStep == 1 << 6);
  return {round(channel(0) + 2 * channel(1) + channel(2), 1),
          round(2 * (channel(0) - channel(2)), 0),
          round(2 * channel(1) - channel(0) - channel(2), 0)};
}

inline uint32_t ColorWord(RoundedColor color) {
  if (color.luma == 0) return 0;
  const auto channel = [&color](int offset) {
    return static_cast<uint32_t>(std::clamp(kColorStep * (color.luma - 1 + offset), 0, 1020));
  };
  return gpu::kHasColorBit | channel(color.orange - color.green) | channel(color.green) << 10 |
         channel(-color.orange - color.green) << 20;
}

}  // namespace voxhub
