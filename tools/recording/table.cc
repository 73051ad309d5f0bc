#include "tools/recording/table.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <optional>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "tools/recording/stamps.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

std::string AsNumeral(absl::string_view field) {
  return absl::StrReplaceAll(field, {{",", "."}, {"\xe2\x88\x92", "-"}});
}

// A double cannot hold today's date to the nanosecond.
std::optional<long double> ParseStamp(absl::string_view field) {
  const std::string numeral = AsNumeral(field);
  char* end = nullptr;
  const long double stamp = std::strtold(numeral.c_str(), &end);
  if (numeral.empty() || *end != '\0') return std::nullopt;
  return stamp;
}

// The stamp comes first, so what ends it is the separator.
char SeparatorOf(absl::string_view line) {
  const size_t end = std::min(line.find_first_of(" \t;"), line.size());
  const absl::string_view first = line.substr(0, end);
  if (end == line.size() || !ParseStamp(first) || absl::EndsWith(first, ",")) return ',';
  const char next = line[line.find_first_not_of(" \t", end)];
  return next == ';' || next == ',' ? next : ' ';
}

absl::string_view Trim(absl::string_view text) {
  const size_t first = text.find_first_not_of(" \t,;");
  if (first == absl::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(" \t,;") + 1 - first);
}

std::vector<std::string> WordsOf(absl::string_view line) {
  return absl::StrSplit(absl::AsciiStrToLower(line), absl::ByAnyChar(" \t,;#\""),
                        absl::SkipEmpty());
}

// A title may start with a digit, as in "3D points", and a damaged record with a word.
bool IsRecord(absl::string_view line) {
  const auto is_number = [](const std::string& word) { return ParseStamp(word).has_value(); };
  const std::vector<std::string> words = WordsOf(line);
  return !words.empty() && (is_number(words.front()) ||
                            2 * std::ranges::count_if(words, is_number) > std::ssize(words));
}

std::vector<TableRow> InOrder(std::vector<TableRow> rows, const Warn& warn) {
  if (const auto back = std::ranges::is_sorted_until(rows, {}, &TableRow::stamp_ns);
      back != rows.end()) {
    warn(absl::StrCat(back->where, ": the stamp ", FormatStamp(back->stamp_ns),
                      " goes back; the rows are sorted by time"));
    std::ranges::stable_sort(rows, {}, &TableRow::stamp_ns);
  }
  std::vector<TableRow> kept;
  for (TableRow& row : rows) {
    if (kept.empty() || row.stamp_ns != kept.back().stamp_ns) {
      kept.push_back(std::move(row));
    } else {
      warn(absl::StrCat(row.where, ": the stamp ", FormatStamp(row.stamp_ns),
                        " repeats; the line is skipped"));
    }
  }
  return kept;
}

}  // namespace

std::vector<TableLine> SplitTable(absl::string_view text, const std::string& name) {
  const std::string unquoted = absl::StrReplaceAll(text, {{"\"", ""}});
  std::vector<TableLine> lines;
  int number = 0;
  for (absl::string_view line : absl::StrSplit(unquoted, '\n')) {
    ++number;
    line = Trim(line);
    if (line.empty() || line[0] == '#' || (lines.empty() && !IsRecord(line))) continue;
    lines.push_back({absl::StrCat(name, ":", number), std::string(line)});
  }
  return lines;
}

absl::Status CheckHeader(absl::string_view text, const std::string& name,
                         const std::string& columns) {
  const std::vector<std::string> wanted = WordsOf(columns);
  int number = 0;
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    ++number;
    if (!absl::StartsWith(line, "#") && IsRecord(line)) break;
    std::vector<std::string> named = WordsOf(line);
    std::erase_if(named, [&wanted](const std::string& word) {
      return std::ranges::count(wanted, word) == 0;
    });
    if (named != wanted && std::ranges::is_permutation(named, wanted))
      return Invalid(name, ":", number, ": the columns must be in the order ", columns);
  }
  return absl::OkStatus();
}

std::pair<std::string, TableRow> SplitStamp(const TableLine& line) {
  const absl::string_view text = line.text;
  const char separator = SeparatorOf(text);
  const size_t end = std::min(text.find_first_of(separator == ',' ? "," : " \t;"), text.size());
  return {std::string(Trim(text.substr(0, end))),
          {line.where, 0, std::string(Trim(text.substr(end))), separator}};
}

absl::StatusOr<std::vector<TableRow>> ParseTable(const std::vector<TableLine>& lines,
                                                 const std::string& name, const Warn& warn) {
  constexpr long double kMaxNs = 4e18;
  std::vector<TableRow> rows;
  std::vector<long double> stamps;
  for (const TableLine& line : lines) {
    auto [field, row] = SplitStamp(line);
    if (const std::optional<long double> stamp = ParseStamp(field);
        stamp && std::isfinite(*stamp)) {
      stamps.push_back(*stamp);
      rows.push_back(std::move(row));
    } else {
      warn(absl::StrCat(line.where, ": '", field.substr(0, 40),
                        "' is not a stamp; the line is skipped"));
    }
  }
  if (rows.empty()) return Invalid(name, " has no line that starts with a stamp");

  ASSIGN_OR_RETURN(const int64_t scale, Within(rows.front().where, ScaleOfStamps(stamps)));
  for (size_t i = 0; i < rows.size(); ++i) {
    if (std::abs(stamps[i] * scale) > kMaxNs)
      return Invalid(rows[i].where, ": the stamp is not in the unit of the others");
    rows[i].stamp_ns = std::llround(stamps[i] * scale);
  }
  return InOrder(std::move(rows), warn);
}

absl::StatusOr<std::vector<TableRow>> ReadTable(const std::filesystem::path& path, const Warn& warn,
                                                const std::string& columns) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  RETURN_IF_ERROR(CheckHeader(text, path.string(), columns));
  return ParseTable(SplitTable(text, path.string()), path.string(), warn);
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

absl::StatusOr<std::vector<double>> ParseNumberRow(absl::string_view text, size_t count) {
  text = text.substr(0, text.find('#'));
  for (const char separator : {';', ','}) {
    absl::StatusOr<std::vector<double>> numbers = ParseNumbers(text, separator);
    if (numbers.ok() && numbers->size() == count &&
        std::ranges::all_of(*numbers, [](double x) { return std::isfinite(x); }))
      return numbers;
  }
  return Invalid("'", text.substr(0, 60), "' is not ", count, " finite numbers");
}

}  // namespace voxhub
