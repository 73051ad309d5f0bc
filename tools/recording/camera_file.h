// The files in which other programs describe a camera.
#pragma once

#include <filesystem>
#include <optional>

#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace voxhub {

struct CameraFile {
  client::Camera camera;  // Its size is 0 if the file does not tell.
  client::Lens lens;
  std::optional<double> depth_units_per_m;
};

// Reads a matrix, or YAML or JSON in any of the forms of docs/formats.md.
absl::StatusOr<CameraFile> ReadCameraFile(const std::filesystem::path& path);

// The one in a folder, or where a public dataset keeps it. Of several it takes the one that has
// "depth" in its name.
absl::StatusOr<std::optional<std::filesystem::path>> FindCameraFile(
    const std::filesystem::path& folder);

}  // namespace voxhub
