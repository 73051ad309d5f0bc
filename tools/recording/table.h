// The one reader of text files that have a record on each line.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {

// Takes a complaint about input that was skipped.
using Warn = std::function<void(const std::string&)>;

struct TableLine {
  std::string where;  // FILE:LINE
  std::string text;
};

// Without comments, blank lines, quotes, and a title or header: what comes before the first line
// that starts with a number, or is mostly numbers.
std::vector<TableLine> SplitTable(absl::string_view text, const std::string& name);

// Refuses a header that names all of `columns`, such as "x y z", in another order.
absl::Status CheckHeader(absl::string_view text, const std::string& name,
                         const std::string& columns);

struct TableRow {
  std::string where;
  int64_t stamp_ns = 0;
  std::string rest;
  char separator = ' ';
};

// Returns the text of the stamp, and the row without it.
std::pair<std::string, TableRow> SplitStamp(const TableLine& line);

// For lines that start with a stamp, in any unit that ScaleOfStamps tells. Fields are parted by
// spaces, tabs, commas or semicolons. The rows are sorted, and one whose stamp is unreadable or
// repeats is skipped with a warning. Fails if that leaves none.
absl::StatusOr<std::vector<TableRow>> ParseTable(const std::vector<TableLine>& lines,
                                                 const std::string& name, const Warn& warn);
absl::StatusOr<std::vector<TableRow>> ReadTable(const std::filesystem::path& path, const Warn& warn,
                                                const std::string& columns = "");

// Turns each row into a record. A row that `parse` refuses is skipped with a warning, unless it
// refuses all.
template <typename Record>
absl::StatusOr<std::vector<Record>> ReadRecords(const std::filesystem::path& path,
                                                const std::string& columns,
                                                absl::StatusOr<Record> (*parse)(const TableRow&),
                                                const Warn& warn) {
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ReadTable(path, warn, columns));
  std::vector<Record> records;
  std::vector<absl::Status> faults;
  for (const TableRow& row : rows) {
    const absl::StatusOr<Record> record = Within(row.where, parse(row));
    record.ok() ? records.push_back(*record) : faults.push_back(record.status());
  }
  if (records.empty()) return faults.front();
  for (const absl::Status& fault : faults)
    warn(absl::StrCat(fault.message(), "; the line is skipped"));
  return records;
}

// A decimal comma is taken wherever a comma is not the separator.
absl::StatusOr<std::vector<double>> ParseNumbers(absl::string_view text, char separator = ' ');

// For a line of `count` finite numbers with no stamp. A comma is a decimal comma, unless that gives
// another count.
absl::StatusOr<std::vector<double>> ParseNumberRow(absl::string_view text, size_t count);

}  // namespace voxhub
