#pragma once

#include <cstdlib>
#include <map>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/ascii.h"
#include "proto/status/errors.h"

namespace voxhub {

// Such as 500MB, 1.5G or 2GiB.
inline absl::StatusOr<size_t> ParseByteSize(const std::string& text) {
  const std::map<std::string, double> units = {{"", 1},        {"k", 1e3},     {"m", 1e6},
                                               {"g", 1e9},     {"t", 1e12},    {"ki", 0x1p10},
                                               {"mi", 0x1p20}, {"gi", 0x1p30}, {"ti", 0x1p40}};
  char* end = nullptr;
  const double number = std::strtod(text.c_str(), &end);
  std::string unit = absl::AsciiStrToLower(absl::StripAsciiWhitespace(end));
  if (unit.ends_with('b')) unit.pop_back();
  const double bytes = units.contains(unit) ? number * units.at(unit) : 0;
  // Less would be a size without its unit.
  if (bytes >= 1e6 && bytes < 1e18) return static_cast<size_t>(bytes);
  return Invalid("give a size of 1MB or more, such as 500MB or 4GB");
}

}  // namespace voxhub
