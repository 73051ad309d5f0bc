// Files whose names hold their stamps or their numbers.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "tools/recording/table.h"

namespace voxhub {

struct ImageFile {
  int64_t stamp_ns = 0;
  std::filesystem::path path;
  std::string label;  // Where it is listed, for messages.
};

// Returns a line for each file, with its path as `where` and its stamp or number as `text`. Files
// with no number in their names are left out.
Table NumbersInNames(const std::vector<std::filesystem::path>& paths, const Warn& warn);

// Returns those files in the order of their stamps.
absl::StatusOr<std::vector<ImageFile>> ByNumber(const Table& numbers, const Warn& warn,
                                                StampUnit unit = {});

}  // namespace voxhub
