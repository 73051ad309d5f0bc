#include "tools/recording/stamps.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <numeric>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"

namespace voxhub {
namespace {

long double Median(std::vector<long double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

// The years 1995 and 2096.
constexpr long double kFirstDateS = 8e8;
constexpr long double kLastDateS = 4e9;

long double UsualStep(std::vector<long double> stamps) {
  std::ranges::sort(stamps);
  std::adjacent_difference(stamps.begin(), stamps.end(), stamps.begin());
  stamps.erase(stamps.begin());
  std::erase(stamps, 0);
  return stamps.empty() ? 0 : Median(stamps);
}

StampUnit UnitOfDate(long double size, long double step) {
  for (const int64_t scale : {kNsPerS, kNsPerS / 1000, int64_t{1000}, int64_t{1}}) {
    const long double seconds = size * scale / kNsPerS;
    // A clock that counts from the start of a machine passes through these dates too.
    const long double max_step_s = scale == 1 ? INFINITY : scale == kNsPerS ? 2000 : 2;
    if (seconds > kFirstDateS && seconds < kLastDateS && step * scale < max_step_s * kNsPerS)
      return scale;
  }
  return std::nullopt;
}

}  // namespace

StampUnit StampUnitNamed(absl::string_view name) {
  const auto is = [name](absl::string_view letters, absl::string_view start) {
    return name == letters || name == absl::StrCat(letters, "ec") ||
           name == absl::StrCat(letters, "ecs") || absl::StartsWith(name, start);
  };
  if (is("s", "second")) return kNsPerS;
  if (is("ms", "milli")) return 1'000'000;
  if (is("us", "micro") || name == "\u00b5s") return 1000;
  if (is("ns", "nano")) return 1;
  return std::nullopt;
}

absl::StatusOr<int64_t> ScaleOfStamps(const std::vector<long double>& stamps, StampUnit unit) {
  // No sensor is faster than 10 kHz, and none is read once a day.
  constexpr long double kLeastStepNs = 1e5;
  if (stamps.empty()) return kNsPerS;
  const long double size = std::abs(Median(stamps));
  const long double step = UsualStep(stamps);
  const StampUnit of_date = UnitOfDate(size, step);
  // Milliseconds since boot reach the dates in seconds after nine days.
  if (unit && (!of_date || (of_date == kNsPerS && step >= 1))) return *unit;
  if (of_date) return *of_date;
  if (size < kLastDateS && step < kLeastStepNs) return kNsPerS;
  if (step >= 10 * kLeastStepNs && size < kLastDateS * kNsPerS) return 1;
  return Invalid(
      absl::StrFormat("the stamps are about %.3Lg and step by %.3Lg, which does not tell their "
                      "unit; give --stamp-unit, or write them in seconds",
                      size, step));
}

StampUnit GuessStampUnit(const std::vector<long double>& stamps, const std::string& name,
                         const std::function<void(const std::string&)>& warn) {
  if (stamps.size() < 3) return std::nullopt;
  const long double step = UsualStep(stamps);
  const StampUnit of_date = UnitOfDate(std::abs(Median(stamps)), step);
  if (step < 3 || step >= 1e6 || of_date.value_or(kNsPerS) != kNsPerS) return std::nullopt;
  // A camera is no faster than 100 Hz, and no slower than one frame in 2 s.
  const char* unit = step < 10 ? "seconds" : step < 2000 ? "milliseconds" : "microseconds";
  warn(
      absl::StrFormat("%s: the stamps step by %.3Lg, and are taken to be %s; --stamp-unit s, ms, "
                      "us or ns settles that",
                      name, step, unit));
  return StampUnitNamed(unit);
}

std::string FormatStamp(int64_t stamp_ns) {
  const int64_t magnitude = std::abs(stamp_ns);
  std::string text = absl::StrFormat("%s%d.%09d", stamp_ns < 0 ? "-" : "", magnitude / kNsPerS,
                                     magnitude % kNsPerS);
  if (magnitude % 1000 == 0) text.resize(text.size() - 3);
  return text;
}

}  // namespace voxhub
