// These make a live frame's images smaller, before they are compressed.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "proto/codecs/image.h"

namespace voxhub {

inline int HalvedSide(int side, int halvings = 1) { return ((side - 1) >> halvings) + 1; }

// Each block of 2x2 pixels gets the mean of its readings on the nearest surface, if there are two
// or more. Those are the readings within 3% of the nearest, or within 6% in an image that has been
// halved before, whose pixels are wider.
Image<uint16_t> HalveDepth(std::span<const uint16_t> depth, int width, int height,
                           int halvings_before);

// It has three bytes a pixel, and each block gets its mean.
std::vector<uint8_t> HalveRgb(std::span<const uint8_t> rgb, int width, int height);

// Moves a reading z by at most floor + growth z^2, in its own units, so that few values are left.
void RoundDepth(std::span<uint16_t> depth, double floor, double growth);

}  // namespace voxhub
