#pragma once

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"

namespace voxhub {

// Returns UTF-8 with '\n' line ends and no byte-order mark. Takes UTF-8, UTF-16 and
// Windows-1252.
absl::StatusOr<std::string> DecodeText(std::string bytes);

absl::StatusOr<std::string> ReadText(const std::filesystem::path& path);

}  // namespace voxhub
