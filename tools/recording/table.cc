#include "tools/recording/table.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

constexpr int64_t kNsPerS = 1'000'000'000;

std::string AsNumeral(absl::string_view field) {
  return absl::StrReplaceAll(field, {{",", "."}, {"\xe2\x88\x92", "-"}});
}

// A double cannot hold today's date to the nanosecond.
std::optional<long double> ParseSeconds(absl::string_view field) {
  const std::string numeral = AsNumeral(field);
  char* end = nullptr;
  const long double seconds = std::strtold(numeral.c_str(), &end);
  if (numeral.empty() || *end != '\0') return std::nullopt;
  return seconds;
}

// The stamp comes first, so what ends it is the separator.
char SeparatorOf(absl::string_view line) {
  const size_t end = std::min(line.find_first_of(" \t;"), line.size());
  const absl::string_view first = line.substr(0, end);
  if (end == line.size() || !ParseSeconds(first) || absl::EndsWith(first, ",")) return ',';
  const char next = line[line.find_first_not_of(" \t", end)];
  return next == ';' || next == ',' ? next : ' ';
}

absl::string_view Trim(absl::string_view text) {
  const size_t first = text.find_first_not_of(" \t,;");
  if (first == absl::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(" \t,;") + 1 - first);
}

std::vector<TableRow> InOrder(const std::vector<TableRow>& rows, const Warn& warn) {
  std::vector<TableRow> kept;
  for (size_t i = 0; i < rows.size(); ++i) {
    const int64_t stamp = rows[i].stamp_ns;
    const int64_t last = kept.empty() ? INT64_MIN : kept.back().stamp_ns;
    // Keeping one stamp that leaps ahead would cost all the rows that follow.
    const auto is_leapt = [&](size_t j) {
      return j < rows.size() && rows[j].stamp_ns > last && rows[j].stamp_ns < stamp;
    };
    const char* fault = nullptr;
    if (stamp <= last) fault = stamp == last ? "repeats" : "goes back";
    if (is_leapt(i + 1) && is_leapt(i + 2)) fault = "is later than those after it";
    if (fault == nullptr) {
      kept.push_back(rows[i]);
    } else {
      warn(absl::StrCat(rows[i].where, ": the stamp ", FormatStamp(stamp), " ", fault,
                        "; the line is skipped"));
    }
  }
  return kept;
}

}  // namespace

std::vector<TableRow> ParseTable(absl::string_view text, const std::string& name,
                                 const Warn& warn) {
  constexpr long double kMaxSeconds = 4e9;
  const std::string unquoted = absl::StrReplaceAll(text, {{"\"", ""}});
  std::vector<TableRow> rows;
  int number = 0;
  for (absl::string_view line : absl::StrSplit(unquoted, '\n')) {
    const std::string where = absl::StrCat(name, ":", ++number);
    line = Trim(line);
    if (line.empty() || line[0] == '#') continue;
    const char separator = SeparatorOf(line);
    const size_t end = std::min(line.find_first_of(separator == ',' ? "," : " \t;"), line.size());
    const absl::string_view stamp = absl::StripAsciiWhitespace(line.substr(0, end));
    const std::optional<long double> seconds = ParseSeconds(stamp);
    if (seconds && std::abs(*seconds) < kMaxSeconds) {
      rows.push_back({where, std::llround(*seconds * kNsPerS), std::string(Trim(line.substr(end))),
                      separator});
    } else if (!rows.empty() || seconds || absl::ascii_isdigit(line[0])) {
      warn(absl::StrCat(where, ": '", stamp.substr(0, 40),
                        "' is not a stamp in seconds; the line is skipped"));
    }
  }
  return InOrder(rows, warn);
}

absl::StatusOr<std::vector<TableRow>> ReadTable(const std::filesystem::path& path,
                                                const Warn& warn) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  std::vector<TableRow> rows = ParseTable(text, path.string(), warn);
  if (rows.empty())
    return Invalid(path.string(), " has no line that starts with a stamp in seconds");
  return rows;
}

absl::StatusOr<std::vector<double>> ParseNumbers(absl::string_view text, char separator) {
  const std::string separators = {' ', '\t', separator};
  std::vector<double> numbers;
  for (const absl::string_view field :
       absl::StrSplit(text, absl::ByAnyChar(separators), absl::SkipEmpty())) {
    if (!absl::SimpleAtod(AsNumeral(field), &numbers.emplace_back())) {
      return Invalid("'", field.substr(0, 40), "' is not a number");
    }
  }
  return numbers;
}

std::string FormatStamp(int64_t stamp_ns) {
  const int64_t magnitude = std::abs(stamp_ns);
  std::string text = absl::StrFormat("%s%d.%09d", stamp_ns < 0 ? "-" : "", magnitude / kNsPerS,
                                     magnitude % kNsPerS);
  if (magnitude % 1000 == 0) text.resize(text.size() - 3);
  return text;
}

}  // namespace voxhub
