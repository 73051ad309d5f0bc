#include "tools/recording/survey_file.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "tools/recording/table.h"

namespace voxhub {
namespace {

// Returns the fields by the first separator that gives a name and three or four more.
std::vector<std::string> SurveyFieldsOf(absl::string_view line) {
  for (const char separator : {';', ',', '\t', ' '}) {
    std::vector<std::string> fields = SplitFields(line, separator);
    for (std::string& field : fields) absl::StripAsciiWhitespace(&field);
    while (!fields.empty() && fields.back().empty()) fields.pop_back();
    const auto is_one_word = [](const std::string& field) {
      return field.find_first_of(" \t") == std::string::npos;
    };
    if ((fields.size() == 4 || fields.size() == 5) &&
        std::all_of(fields.begin() + 1, fields.end(), is_one_word))
      return fields;
  }
  return {};
}

}  // namespace

absl::StatusOr<std::vector<client::SurveyedPoint>> ParseSurvey(const std::string& text,
                                                               const std::string& name) {
  std::vector<client::SurveyedPoint> points;
  for (int number = 0; absl::string_view line : absl::StrSplit(text, '\n')) {
    ++number;
    line = absl::StripAsciiWhitespace(line);
    if (line.find_first_not_of(",; \t") == absl::string_view::npos || line.front() == '#') continue;
    const std::vector<std::string> fields = SurveyFieldsOf(line);
    std::vector<double> numbers;
    for (size_t i = 1; i < fields.size(); ++i) {
      if (const auto value = ParseNumber(fields[i])) numbers.push_back(static_cast<double>(*value));
    }
    if (points.empty() && std::ranges::none_of(line, absl::ascii_isdigit))
      continue;  // It is a header.
    if (fields.empty() || numbers.size() + 1 != fields.size())
      return Invalid(name, ":", number,
                     ": a point is its name and x y z, and may go on with a sigma");
    points.push_back({fields[0], Eigen::Vector3d(numbers.data()),
                      numbers.size() > 3 ? std::optional(numbers[3]) : std::nullopt});
  }
  if (points.empty()) return Invalid(name, " has no point");
  return points;
}

}  // namespace voxhub
