// Finds the columns of a table by the names in its header.
#pragma once

#include <filesystem>
#include <string>

#include "tools/recording/table.h"

namespace voxhub {

enum class Columns {
  kImage,  // stamp path
  kPoint,  // x y z
  kPose,   // stamp x y z qx qy qz qw
  kImu,    // stamp wx wy wz ax ay az
};

// If a header names these columns, the lines are rewritten to have just them, in that order and in
// SI units. Otherwise they stay as they are. It fails if a header names them in another order, and
// does not fit the lines.
absl::StatusOr<Table> SelectColumns(Table table, Columns columns);

absl::StatusOr<Table> ReadTable(const std::filesystem::path& path, Columns columns);

}  // namespace voxhub
