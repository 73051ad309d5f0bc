#include "tools/recording/points_file.h"

#include "tools/recording/columns.h"

namespace voxhub {

absl::StatusOr<Eigen::Vector3d> ParsePoint(absl::string_view text) {
  const absl::StatusOr<std::vector<double>> numbers = ParseNumberRow(text, 3);
  if (numbers.ok()) return Eigen::Vector3d(numbers->data());
  return Invalid("'", text.substr(0, 60), "' is no point; give \"x y z\", in metres");
}

absl::StatusOr<std::vector<Eigen::Vector3d>> ParsePoints(absl::string_view text,
                                                         const std::string& name) {
  ASSIGN_OR_RETURN(const Table table, SelectColumns(SplitTable(text, name), Columns::kPoint));
  std::vector<Eigen::Vector3d> points;
  for (const auto& [where, line, raw] : table.lines) {
    ASSIGN_OR_RETURN(points.emplace_back(), Within(where, ParsePoint(line)));
  }
  if (points.empty()) return Invalid(name, " has no points");
  return points;
}

}  // namespace voxhub
