// The one reader of text files that have a record on each line.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/stamps.h"

namespace voxhub {

// Takes a complaint about input that was skipped.
using Warn = std::function<void(const std::string&)>;

struct TableLine {
  std::string where;  // FILE:LINE
  std::string text;   // It has no quotes, and no separators at its ends.
  std::string raw;
};

struct Table {
  std::vector<TableLine> head;  // These are the comments, title and header before the first record.
  std::vector<TableLine> lines;
  StampUnit stamp_unit;  // The header has told it.
};

// Leaves out blank lines, and comments between the records. The first record is the first line that
// starts with a number, is mostly numbers, or looks like a record that was damaged.
Table SplitTable(absl::string_view text, const std::string& name);

// Splits a raw line, and heeds quotes. A space stands for any run of spaces and tabs.
std::vector<std::string> SplitFields(absl::string_view raw, char separator);
// Returns the names in a line of the head.
std::vector<std::string> SplitHeader(absl::string_view raw);

// It takes a decimal comma. A double could not hold today's date to the nanosecond.
std::optional<long double> ParseNumber(absl::string_view field);

struct TableRow {
  std::string where;
  int64_t stamp_ns = 0;
  std::string rest;
  char separator = ' ';
};

// Returns the text of the stamp, and the row without it.
std::pair<std::string, TableRow> SplitStamp(const TableLine& line);

// Returns the stamps that can be read, in the file's unit.
std::vector<long double> StampsOf(const std::vector<TableLine>& lines);

// For lines that start with a stamp; see ScaleOfStamps for `unit`. Fields are parted by spaces,
// tabs, commas or semicolons. The rows are sorted, and one whose stamp is unreadable, repeats or
// lies far from all others is skipped with a warning. Fails if that leaves none.
absl::StatusOr<std::vector<TableRow>> ParseTable(const Table& table, const std::string& name,
                                                 const Warn& warn, StampUnit unit = {});

// Turns each row into a record. A row that `parse` refuses is skipped with a warning, unless it
// refuses all.
template <typename Record>
absl::StatusOr<std::vector<Record>> ParseRecords(
    const std::vector<TableRow>& rows,
    const std::function<absl::StatusOr<Record>(const TableRow&)>& parse, const Warn& warn) {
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
