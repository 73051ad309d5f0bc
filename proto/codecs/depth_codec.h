// The lossless depth codec. voxhub/v1/images.proto gives the format.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/codecs/image.h"

namespace voxhub {

std::string CompressDepth(std::span<const uint16_t> pixels);

absl::StatusOr<Image<uint16_t>> DecompressDepth(absl::string_view data, int width, int height);

}  // namespace voxhub
