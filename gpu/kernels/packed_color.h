// Reads and writes the packed colours and readings of gpu/image_launches.h.
#pragma once

#include <cstdint>

#include "gpu/kernels/access.h"

namespace voxhub::gpu {

inline constexpr uint32_t kIncidenceBits = 0xff;
inline constexpr uint32_t kDynamicBits = 0x700;
inline constexpr uint32_t kDepthBits = ~(kIncidenceBits | kDynamicBits);
inline constexpr uint32_t kDepthHalf = 0x400;  // Rounds a depth to those bits.
inline constexpr float kDynamicUnits = 0x800;
inline constexpr uint32_t kRgbBits = 0xffffff;
// Of a colour image's pixel: the top of Rgb::alpha.
inline constexpr uint32_t kSeenBit = 1u << 31;
// Spread like this, channels have room to be summed in one word. The halves round a mean of four.
inline constexpr uint32_t kRedBlueBits = 0xff00ff;
inline constexpr uint32_t kGreenBits = 0xff00;
inline constexpr uint32_t kRedBlueHalf = 0x20002;
inline constexpr uint32_t kGreenHalf = 0x200;
// Set in every real colour, so that black is not "none". The eye is least sensitive to blue.
inline constexpr uint32_t kLowestBlueBit = 1 << 16;
// ITU-R BT.601.
inline constexpr float kRedLuma = 0.299f;
inline constexpr float kGreenLuma = 0.587f;
inline constexpr float kBlueLuma = 0.114f;

VOXHUB_KERNEL Float3 UnpackRgb(uint32_t packed_color) {
  const auto bits = static_cast<int>(packed_color);
  return ToFloat({bits & 255, bits >> 8 & 255, bits >> 16 & 255});
}

VOXHUB_KERNEL float ReadingIncidence(uint32_t reading) {
  return static_cast<float>(reading & kIncidenceBits) * (1.0f / 255);
}

VOXHUB_KERNEL float ReadingDepthM(uint32_t reading) { return BitsAs<float>(reading & kDepthBits); }

VOXHUB_KERNEL float ReadingStaticProbability(uint32_t reading) {
  return 1 - static_cast<float>(reading & kDynamicBits) * (1 / kDynamicUnits);
}

VOXHUB_KERNEL uint32_t PackRgbWord(Float3 rgb) {
  const Int3 c = Truncate(rgb + Float3{0.5f, 0.5f, 0.5f});
  return kLowestBlueBit | c.x | c.y << 8 | c.z << 16;
}

}  // namespace voxhub::gpu
