#pragma once

#include <Eigen/Core>
#include <filesystem>

#include "absl/status/statusor.h"

namespace voxhub {

// A square matrix of 3 or 4 rows, one on each line.
absl::StatusOr<Eigen::MatrixXd> ReadMatrix(const std::filesystem::path& path);

}  // namespace voxhub
