#include "tools/recording/trajectory_file.h"

#include <algorithm>
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "tools/recording/columns.h"
#include "tools/recording/files.h"
#include "tools/recording/stamps.h"

namespace voxhub {
namespace {

absl::StatusOr<StampedPose> PoseOf(const TableRow& row, size_t usual_count) {
  constexpr size_t kCount = 7;
  std::vector<std::string> fields = SplitFields(row.rest, row.separator);
  if (fields.size() == usual_count && usual_count > kCount) fields.resize(kCount);
  ASSIGN_OR_RETURN(const std::vector<double> numbers, ParseNumbers(absl::StrJoin(fields, " ")));
  ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, PoseFromNumbers(numbers));
  return StampedPose{row.stamp_ns, pose};
}

}  // namespace

absl::StatusOr<Eigen::Isometry3d> PoseFromNumbers(std::span<const double> numbers) {
  if (numbers.size() != 7) {
    return Invalid("a pose is 7 numbers, tx ty tz qx qy qz qw, and there are ", numbers.size());
  }
  return CheckedPose({numbers[0], numbers[1], numbers[2]},
                     {numbers[6], numbers[3], numbers[4], numbers[5]});
}

std::string FormatPose(const Eigen::Isometry3d& pose, const char* separator) {
  Eigen::Matrix<double, 7, 1> numbers;
  numbers << pose.translation(), Eigen::Quaterniond(pose.linear()).coeffs();
  return absl::StrJoin(numbers, separator, [](std::string* out, double number) {
    absl::StrAppendFormat(out, "%.7f", number);
  });
}

absl::StatusOr<Trajectory> ReadTrajectory(const std::filesystem::path& path, const Warn& warn,
                                          StampUnit unit) {
  ASSIGN_OR_RETURN(const Table table, ReadTable(path, Columns::kPose));
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(table, path.string(), warn, unit));
  // Further columns are passed over, if most lines have them.
  std::vector<size_t> counts;
  counts.reserve(rows.size());
  for (const TableRow& row : rows) counts.push_back(SplitFields(row.rest, row.separator).size());
  std::ranges::sort(counts);
  const auto parse = [count = counts[counts.size() / 2]](const TableRow& row) {
    return PoseOf(row, count);
  };
  return ParseRecords<StampedPose>(rows, parse, warn);
}

absl::Status WriteTrajectory(const std::filesystem::path& path, const Trajectory& trajectory) {
  std::string text;
  for (const auto& [stamp_ns, pose] : trajectory) {
    absl::StrAppend(&text, FormatStamp(stamp_ns), " ", FormatPose(pose), "\n");
  }
  return WriteFile(path, text);
}

}  // namespace voxhub
