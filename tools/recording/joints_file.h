// A header `timestamp,NAME,...`, and then lines of a stamp and a number for each joint.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/recording/table.h"
#include "voxhub/articulation.h"

namespace voxhub {

struct JointTable {
  struct Row {
    int64_t stamp_ns = 0;
    std::vector<double> positions;  // NaN where the joint has no sample.
    std::string where;
  };

  // Without those.
  client::JointSample SampleOf(const Row& row) const;

  std::vector<std::string> names;
  std::vector<Row> rows;
};

// Skips a bad line with a warning, and fails if there is no good one. `name` is the file's.
absl::StatusOr<JointTable> ParseJoints(const std::string& text, const std::string& name,
                                       const Warn& warn, StampUnit unit = {});
absl::Status WriteJoints(const std::filesystem::path& path, const JointTable& table);

}  // namespace voxhub
