// Lines of: stamp wx wy wz ax ay az
#pragma once

#include <filesystem>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/recording/table.h"
#include "voxhub/types.h"

namespace voxhub {

// Skips a bad line with a warning, and fails if there is no good one.
absl::StatusOr<std::vector<client::ImuSample>> ReadImu(const std::filesystem::path& path,
                                                       const Warn& warn, StampUnit unit = {});
std::string FormatImu(const client::ImuSample& sample);
absl::Status WriteImu(const std::filesystem::path& path,
                      const std::vector<client::ImuSample>& samples);

}  // namespace voxhub
