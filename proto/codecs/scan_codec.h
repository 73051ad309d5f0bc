// The codec of scans. voxhub/v1/images.proto gives the format.
#pragma once

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"

namespace voxhub {

// No scanner gives more readings in one sweep.
inline constexpr int kMaxScanReadings = 1'000'000;

// A scan is a table with a column for each reading. Its rows are the ranges, or x, y and z, or
// those and the time. Lengths are rounded to a millimetre, and times to ten microseconds.
EncodedImage CompressScan(const Image<float>& readings);

absl::StatusOr<Image<float>> DecodeScan(const EncodedImage& scan);

}  // namespace voxhub
