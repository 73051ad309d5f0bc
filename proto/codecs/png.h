#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/codecs/image.h"

namespace voxhub {

// Takes 16-bit greyscale only.
absl::StatusOr<Image<uint16_t>> DecodeDepthPng(absl::string_view data);
absl::StatusOr<Image<Rgb>> DecodeColorPng(absl::string_view data);
// Takes greyscale of up to 8 bits only.
absl::StatusOr<Image<uint8_t>> DecodeMaskPng(absl::string_view data);

std::string EncodePng(const Image<uint8_t>& mask);
std::string EncodePng(const Image<uint16_t>& depth);
std::string EncodePng(const Image<Rgb>& color);

}  // namespace voxhub
