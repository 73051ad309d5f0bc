#include "tools/recording/joints_file.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "proto/status/printable.h"
#include "tools/recording/files.h"
#include "tools/recording/stamps.h"

namespace voxhub {
namespace {

bool LooksLikeFormula(const std::string& text) { return text.find_first_of("=+-@\t\r") == 0; }

// A spreadsheet takes the result for text, whatever the name is.
std::string CsvField(const std::string& name) {
  const std::string text = (LooksLikeFormula(name) ? "'" : "") + Printable(name);
  if (text.find_first_of(",;\" #") == std::string::npos) return text;
  return absl::StrCat("\"", absl::StrReplaceAll(text, {{"\"", "\"\""}}), "\"");
}

// The last line before the records that starts with a word for time, in a comment or not.
absl::StatusOr<std::vector<std::string>> NamesOf(const Table& table, const std::string& name) {
  std::vector<std::string> names;
  for (const TableLine& line : table.head) {
    std::vector<std::string> words = SplitHeader(line.raw);
    std::erase(words, "");
    const std::string label = words.size() > 1 ? absl::AsciiStrToLower(words.front()) : "";
    if (label == "t" || absl::StrContains(label, "time") || absl::StrContains(label, "stamp"))
      names.assign(words.begin() + 1, words.end());
  }
  if (names.empty())
    return Invalid(name, " needs a header of `timestamp` first, and then the joints' names");
  std::set<std::string> seen;
  for (std::string& joint : names) {
    if (absl::StartsWith(joint, "'") && LooksLikeFormula(joint.substr(1))) joint.erase(0, 1);
    if (!seen.insert(joint).second)
      return Invalid(name, ": the header has '", joint.substr(0, 80), "' twice");
  }
  return names;
}

// Between commas or semicolons an empty field is a joint with no sample.
std::vector<std::string> FieldsOf(const TableLine& line) {
  const char separator = SplitStamp(line).second.separator;
  if (separator != ' ') return absl::StrSplit(line.text, separator);
  return absl::StrSplit(line.text, absl::ByAnyChar(" \t"), absl::SkipEmpty());
}

// For each joint, whether any line has a number for it. Other columns are remarks.
std::vector<bool> NumberedColumns(const std::vector<TableLine>& lines, size_t count) {
  std::vector<bool> numbered(count);
  for (const TableLine& line : lines) {
    const std::vector<std::string> fields = FieldsOf(line);
    for (size_t i = 0; i < std::min(count, fields.size() - 1); ++i)
      numbered[i] = numbered[i] || std::ranges::any_of(fields[i + 1], absl::ascii_isdigit);
  }
  return numbered;
}

absl::StatusOr<std::vector<double>> PositionsOf(const TableLine& line,
                                                const std::vector<bool>& numbered) {
  const size_t count = numbered.size();
  const std::vector<std::string> fields = FieldsOf(line);
  if (fields.size() > count + 1 ||
      (fields.size() <= count && SplitStamp(line).second.separator == ' '))
    return Invalid("the header has ", count, " joints, and this line ", fields.size() - 1,
                   " numbers");
  std::vector<double> positions(count, NAN);
  for (size_t i = 1; i < fields.size(); ++i) {
    if (!numbered[i - 1]) continue;
    ASSIGN_OR_RETURN(const std::vector<double> numbers, ParseNumbers(fields[i]));
    if (numbers.size() > 1 || std::ranges::any_of(numbers, [](double x) { return std::isinf(x); }))
      return Invalid("'", fields[i].substr(0, 40), "' is not one finite number");
    if (!numbers.empty()) positions[i - 1] = numbers.front();
  }
  return positions;
}

}  // namespace

client::JointSample JointTable::SampleOf(const Row& row) const {
  client::JointSample sample{row.stamp_ns};
  for (size_t i = 0; i < names.size(); ++i) {
    if (std::isnan(row.positions[i])) continue;
    sample.names.push_back(names[i]);
    sample.positions.push_back(row.positions[i]);
  }
  return sample;
}

absl::StatusOr<JointTable> ParseJoints(const std::string& text, const std::string& name,
                                       const Warn& warn, StampUnit unit) {
  const Table split = SplitTable(text, name);
  const std::vector<TableLine>& lines = split.lines;
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(split, name, warn, unit));
  JointTable table;
  ASSIGN_OR_RETURN(table.names, NamesOf(split, name));
  std::map<std::string, const TableLine*> by_place;
  for (const TableLine& line : lines) by_place[line.where] = &line;
  const std::vector<bool> numbered = NumberedColumns(lines, table.names.size());
  std::vector<absl::Status> faults;
  for (const TableRow& row : rows) {
    const auto positions = Within(row.where, PositionsOf(*by_place.at(row.where), numbered));
    positions.ok() ? table.rows.push_back({row.stamp_ns, *positions, row.where})
                   : faults.push_back(positions.status());
  }
  if (table.rows.empty()) return faults.front();
  for (const absl::Status& fault : faults)
    warn(absl::StrCat(fault.message(), "; the line is skipped"));
  return table;
}

absl::Status WriteJoints(const std::filesystem::path& path, const JointTable& table) {
  std::string text = "timestamp";
  for (const std::string& name : table.names) absl::StrAppend(&text, ",", CsvField(name));
  for (const JointTable::Row& row : table.rows) {
    absl::StrAppend(&text, "\n", FormatStamp(row.stamp_ns));
    for (const double position : row.positions) absl::StrAppendFormat(&text, ",%.7f", position);
  }
  return WriteFile(path, text + "\n");
}

}  // namespace voxhub
