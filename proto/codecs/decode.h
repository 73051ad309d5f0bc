// Decodes an image of any encoding, and holds it to its stated size.
#pragma once

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"

namespace voxhub {

// Returns metres, with 0 for every way of saying "no reading".
absl::StatusOr<Image<float>> DecodeDepth(const EncodedImage& image, double units_per_m);

absl::StatusOr<Image<Rgb>> DecodeColor(const EncodedImage& image);

absl::StatusOr<Image<uint8_t>> DecodeMask(const EncodedImage& image);

}  // namespace voxhub
