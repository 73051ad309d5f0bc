// The one reader of text files that have a stamp at the start of each line.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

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

// A decimal comma is taken wherever a comma is not the separator.
absl::StatusOr<std::vector<double>> ParseNumbers(absl::string_view text, char separator = ' ');

// Seconds, with six decimals where that is exact and otherwise nine.
std::string FormatStamp(int64_t stamp_ns);

}  // namespace voxhub
