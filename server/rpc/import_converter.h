#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "storage/file.h"

namespace voxhub {

// The fields are those of voxhub.v1.ImportMapRequest.
struct ForeignFile {
  std::filesystem::path path;
  std::string format;
  std::optional<double> voxel_size_m;
};

// This appends a map of that file to an empty one.
using ImportConverter = std::function<absl::Status(const ForeignFile&, const File& map_file)>;

}  // namespace voxhub
