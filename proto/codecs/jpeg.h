#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/codecs/image.h"

namespace voxhub {

bool LooksLikeJpeg(absl::string_view data);

// Checks the header and the end of a JPEG file without decoding it, and learns its size.
absl::StatusOr<EncodedImage> WrapJpeg(std::string data);

absl::StatusOr<Image<Rgb>> DecodeJpeg(absl::string_view data);

// Its artefacts stay below a camera's own noise.
inline constexpr int kJpegQuality = 85;

EncodedImage EncodeJpeg(const Image<Rgb>& color);
// From three bytes a pixel.
EncodedImage EncodeJpeg(const uint8_t* rgb, int width, int height, int quality = kJpegQuality);

}  // namespace voxhub
