#include "tools/recording/points_file.h"

#include <algorithm>
#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "tools/recording/table.h"

namespace voxhub {

absl::StatusOr<Eigen::Vector3d> ParsePoint(absl::string_view text) {
  // A comma is a decimal comma, unless that gives no point.
  for (const char separator : {';', ','}) {
    const absl::StatusOr<std::vector<double>> numbers = ParseNumbers(text, separator);
    if (!numbers.ok() || numbers->size() != 3) continue;
    const Eigen::Vector3d point(numbers->data());
    if (point.allFinite()) return point;
  }
  return Invalid("'", text.substr(0, 60), "' is no point; give \"x y z\", in metres");
}

absl::StatusOr<std::vector<Eigen::Vector3d>> ParsePoints(absl::string_view text,
                                                         const std::string& name) {
  std::vector<Eigen::Vector3d> points;
  int number = 0;
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    ++number;
    line = absl::StripAsciiWhitespace(line.substr(0, line.find('#')));
    const bool is_header = points.empty() && std::ranges::none_of(line, absl::ascii_isdigit);
    if (is_header || line.find_first_not_of(",; \t") == absl::string_view::npos) continue;
    ASSIGN_OR_RETURN(points.emplace_back(),
                     Within(absl::StrCat(name, ":", number), ParsePoint(line)));
  }
  if (points.empty()) return Invalid(name, " has no points");
  return points;
}

}  // namespace voxhub
