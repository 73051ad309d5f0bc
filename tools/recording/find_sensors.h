#pragma once

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"
#include "tools/recording/camera_file.h"
#include "tools/recording/listing.h"
#include "tools/recording/sensors_file.h"

namespace voxhub {

// `text` is as `intrinsics` below.
absl::StatusOr<CameraFile> ParseIntrinsics(const std::string& text);

// The camera of a recording whose depth has this size: from `intrinsics` if that is given, or else
// from its sensors.yaml, a camera file, or the public dataset that it looks like. `intrinsics` is
// the name of a camera file, or "fx fy cx cy" and optionally the depth units per metre.
absl::StatusOr<SensorsFile> FindSensors(const std::filesystem::path& folder, const Listing& listing,
                                        int width, int height, const std::string& intrinsics,
                                        const Warn& warn);

}  // namespace voxhub
