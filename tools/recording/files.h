// Whole files, with errors that name them.
#pragma once

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

absl::StatusOr<std::string> ReadFile(const std::filesystem::path& path);

// A failure leaves the file that was there before as it was.
absl::Status WriteFile(const std::filesystem::path& path, absl::string_view content);

absl::Status MakeFolder(const std::filesystem::path& path);

}  // namespace voxhub
