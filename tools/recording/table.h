// The one reader of text files that have a stamp at the start of each line.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {

// Takes a complaint about input that was skipped.
using Warn = std::function<void(const std::string&)>;

struct TableRow {
  std::string where;  // FILE:LINE
  int64_t stamp_ns = 0;
  std::string rest;
  char separator = ' ';
};

// Fields are parted by spaces, tabs, commas or semicolons. Comments, blank lines and a title or
// header are passed over. A row whose stamp is unreadable, repeats or is out of order is skipped
// with a warning, so the stamps of the result rise.
std::vector<TableRow> ParseTable(absl::string_view text, const std::string& name, const Warn& warn);

// Fails if the file has no rows.
absl::StatusOr<std::vector<TableRow>> ReadTable(const std::filesystem::path& path,
                                                const Warn& warn);

// Turns each row into a record. A row that `parse` refuses is skipped with a warning, unless it
// refuses all.
template <typename Record>
absl::StatusOr<std::vector<Record>> ReadRecords(const std::filesystem::path& path,
                                                absl::StatusOr<Record> (*parse)(const TableRow&),
                                                const Warn& warn) {
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ReadTable(path, warn));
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

// Seconds, with six decimals where that is exact and otherwise nine.
std::string FormatStamp(int64_t stamp_ns);

}  // namespace voxhub
