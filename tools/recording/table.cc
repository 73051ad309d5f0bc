#include "tools/recording/table.h"

#include <algorithm>
#include <array>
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

namespace voxhub {
namespace {

std::string AsNumeral(absl::string_view field) {
  return absl::StrReplaceAll(field, {{",", "."}, {"\xe2\x88\x92", "-"}});
}

// The stamp comes first, so what ends it is the separator.
char SeparatorOf(absl::string_view line) {
  const size_t end = std::min(line.find_first_of(" \t;"), line.size());
  const absl::string_view first = line.substr(0, end);
  if (end == line.size() || !ParseNumber(first) || absl::EndsWith(first, ",")) return ',';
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
  const auto is_number = [](const std::string& word) { return ParseNumber(word).has_value(); };
  const std::vector<std::string> words = WordsOf(line);
  return !words.empty() && (is_number(words.front()) ||
                            2 * std::ranges::count_if(words, is_number) > std::ssize(words));
}

// A spreadsheet writes these in place of a number, and they begin as a comment does.
bool IsSpreadsheetError(absl::string_view line) {
  const absl::string_view field = line.substr(0, line.find_first_of(" \t,;"));
  const bool is_overflow =
      field.size() > 2 && field.find_first_not_of('#') == absl::string_view::npos && IsRecord(line);
  return is_overflow || field == "#N/A" || field == "#NV" ||
         (field.size() > 3 && absl::AsciiStrToUpper(field) == field &&
          (absl::EndsWith(field, "!") || absl::EndsWith(field, "?")));
}

// It has as many words as the record after it, and starts with no title's word.
bool IsDamagedRecord(absl::string_view line, absl::string_view record) {
  const std::vector<std::string> words = WordsOf(line);
  if (words.empty() || words.size() != WordsOf(record).size()) return false;
  const std::string& first = words.front();
  constexpr std::array kBlanks = {"n/a", "na", "null", "none", "error", "?"};
  return std::ranges::count(kBlanks, first) > 0 ||
         (first.size() > 2 &&
          2 * std::ranges::count_if(first, absl::ascii_isdigit) >= std::ssize(first));
}

// Sorting would interleave what was recorded before and after a clock was set back.
void SkipRepeatedTime(std::vector<TableRow>& rows, const Warn& warn) {
  constexpr ptrdiff_t kMinRows = 5;
  const auto back = std::ranges::is_sorted_until(rows, {}, &TableRow::stamp_ns);
  if (back == rows.end() || !std::ranges::is_sorted(back, rows.end(), {}, &TableRow::stamp_ns))
    return;
  const auto end =
      std::ranges::upper_bound(back, rows.end(), back[-1].stamp_ns, {}, &TableRow::stamp_ns);
  const auto overlap =
      std::ranges::lower_bound(rows.begin(), back, back->stamp_ns, {}, &TableRow::stamp_ns);
  if (end - back < kMinRows || back - overlap < kMinRows || overlap == rows.begin()) return;
  warn(absl::StrCat(back->where, ": the clock goes back to ", FormatStamp(back->stamp_ns), "; the ",
                    end - back, " lines until it has caught up are skipped"));
  rows.erase(back, end);
}

// A stamp that is zero or from the future lies far from the others, and out of the file's order.
void SkipStrays(std::vector<TableRow>& rows, const Warn& warn) {
  constexpr int64_t kMinGapSteps = 30;
  if (rows.size() < 5) return;
  std::vector<int64_t> sorted(rows.size());
  std::ranges::transform(rows, sorted.begin(), &TableRow::stamp_ns);
  std::ranges::sort(sorted);
  const size_t quarter = sorted.size() / 4;
  const int64_t step_ns =
      (sorted[3 * quarter] - sorted[quarter]) / static_cast<int64_t>(2 * quarter);
  const auto is_far = [step_ns](int64_t a, int64_t b) {
    return std::abs(a - b) > kNsPerS && std::abs(a - b) / kMinGapSteps > step_ns;
  };
  std::vector<TableRow> kept;
  for (size_t i = 0; i < rows.size(); ++i) {
    const int64_t stamp_ns = rows[i].stamp_ns;
    const auto [first, last] = std::equal_range(sorted.begin(), sorted.end(), stamp_ns);
    const bool is_alone = (first == sorted.begin() || is_far(first[-1], stamp_ns)) &&
                          (last == sorted.end() || is_far(*last, stamp_ns));
    const bool is_in_order = stamp_ns != 0 && (kept.empty() || kept.back().stamp_ns < stamp_ns) &&
                             (i + 1 == rows.size() || stamp_ns < rows[i + 1].stamp_ns);
    if (is_alone && !is_in_order && last - first < std::ssize(sorted) / 2) {
      warn(absl::StrCat(rows[i].where, ": the stamp ", FormatStamp(stamp_ns),
                        " is far from all others; the line is skipped"));
    } else {
      kept.push_back(rows[i]);
    }
  }
  if (!kept.empty()) rows = std::move(kept);
}

std::vector<TableRow> InOrder(std::vector<TableRow> rows, const Warn& warn) {
  SkipStrays(rows, warn);
  SkipRepeatedTime(rows, warn);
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

std::optional<long double> ParseNumber(absl::string_view field) {
  const std::string numeral = AsNumeral(field);
  char* end = nullptr;
  const long double number = std::strtold(numeral.c_str(), &end);
  if (numeral.empty() || *end != '\0') return std::nullopt;
  return number;
}

Table SplitTable(absl::string_view text, const std::string& name) {
  Table table;
  auto& [head, lines, stamp_unit] = table;
  int number = 0;
  for (const absl::string_view raw : absl::StrSplit(text, '\n')) {
    TableLine line{absl::StrCat(name, ":", ++number),
                   std::string(Trim(absl::StrReplaceAll(raw, {{"\"", ""}}))), std::string(raw)};
    if (line.text.empty()) continue;
    const bool is_record =
        line.text[0] == '#' ? IsSpreadsheetError(line.text) : !lines.empty() || IsRecord(line.text);
    if (!is_record) {
      if (lines.empty()) head.push_back(std::move(line));
      continue;
    }
    for (const bool is_first = lines.empty();
         !head.empty() && head.back().text[0] != '#' && is_first &&
         IsDamagedRecord(head.back().text, line.text);
         head.pop_back())
      lines.insert(lines.begin(), head.back());
    lines.push_back(std::move(line));
  }
  return table;
}

std::vector<std::string> SplitFields(absl::string_view raw, char separator) {
  std::vector<std::string> fields(1);
  bool is_quoted = false;
  for (size_t i = 0; i < raw.size(); ++i) {
    const char c = raw[i];
    if (c == '"' && !(is_quoted && raw.substr(i + 1, 1) == "\"")) {
      is_quoted = !is_quoted;
    } else if (!is_quoted && (c == separator || (separator == ' ' && c == '\t'))) {
      fields.emplace_back();
    } else {
      fields.back() += c;
      if (c == '"') ++i;
    }
  }
  for (std::string& field : fields) absl::StripAsciiWhitespace(&field);
  if (separator == ' ') std::erase(fields, "");
  return fields;
}

std::vector<std::string> SplitHeader(absl::string_view raw) {
  raw.remove_prefix(std::min(raw.find_first_not_of("#% "), raw.size()));
  for (const char separator : {';', '\t', ','}) {
    if (std::vector<std::string> names = SplitFields(raw, separator); names.size() > 1)
      return names;
  }
  // A unit in brackets belongs to the name before it.
  return SplitFields(absl::StrReplaceAll(raw, {{" [", "["}, {" (", "("}}), ' ');
}

std::pair<std::string, TableRow> SplitStamp(const TableLine& line) {
  const absl::string_view text = line.text;
  const char separator = SeparatorOf(text);
  const size_t end = std::min(text.find_first_of(separator == ',' ? "," : " \t;"), text.size());
  return {std::string(Trim(text.substr(0, end))),
          {line.where, 0, std::string(Trim(text.substr(end))), separator}};
}

std::vector<long double> StampsOf(const std::vector<TableLine>& lines) {
  std::vector<long double> stamps;
  for (const TableLine& line : lines) {
    const std::optional<long double> stamp = ParseNumber(SplitStamp(line).first);
    if (stamp && std::isfinite(*stamp)) stamps.push_back(*stamp);
  }
  return stamps;
}

absl::StatusOr<std::vector<TableRow>> ParseTable(const Table& table, const std::string& name,
                                                 const Warn& warn, StampUnit unit) {
  constexpr long double kMaxNs = 4e18;
  std::vector<TableRow> rows;
  std::vector<long double> stamps;
  for (const TableLine& line : table.lines) {
    auto [field, row] = SplitStamp(line);
    if (const std::optional<long double> stamp = ParseNumber(field);
        stamp && std::isfinite(*stamp)) {
      stamps.push_back(*stamp);
      rows.push_back(std::move(row));
    } else {
      warn(absl::StrCat(line.where, ": '", field.substr(0, 40),
                        "' is not a stamp; the line is skipped"));
    }
  }
  if (rows.empty()) return Invalid(name, " has no line that starts with a stamp");

  ASSIGN_OR_RETURN(const int64_t scale,
                   Within(rows.front().where,
                          ScaleOfStamps(stamps, table.stamp_unit ? table.stamp_unit : unit)));
  for (size_t i = 0; i < rows.size(); ++i) {
    if (std::abs(stamps[i] * scale) > kMaxNs)
      return Invalid(rows[i].where, ": the stamp is not in the unit of the others");
    rows[i].stamp_ns = std::llround(stamps[i] * scale);
  }
  return InOrder(std::move(rows), warn);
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
