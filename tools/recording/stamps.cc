#include "tools/recording/stamps.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <numeric>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"

namespace voxhub {
namespace {

long double Median(std::vector<long double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

}  // namespace

absl::StatusOr<int64_t> ScaleOfStamps(std::vector<long double> stamps) {
  // The years 1995 and 2096.
  constexpr long double kFirstDateS = 8e8;
  constexpr long double kLastDateS = 4e9;
  // No sensor is faster than 10 kHz, and none is read once a day.
  constexpr long double kLeastStepNs = 1e5;
  if (stamps.empty()) return kNsPerS;
  const long double size = std::abs(Median(stamps));
  std::ranges::sort(stamps);
  std::adjacent_difference(stamps.begin(), stamps.end(), stamps.begin());
  stamps.erase(stamps.begin());
  std::erase(stamps, 0);
  const long double step = stamps.empty() ? 0 : Median(stamps);

  if (size < kLastDateS && step < kLeastStepNs) return kNsPerS;
  for (const int64_t scale : {1'000'000, 1000, 1}) {
    const long double seconds = size * scale / kNsPerS;
    // A clock that counts nanoseconds from the start of a machine passes through these dates too.
    if (seconds > kFirstDateS && seconds < kLastDateS && (scale == 1 || step * scale < 2 * kNsPerS))
      return scale;
  }
  if (step >= 10 * kLeastStepNs && size < kLastDateS * kNsPerS) return 1;
  return Invalid(
      absl::StrFormat("the stamps are about %.3Lg and step by %.3Lg, which does not tell their "
                      "unit; write them in seconds",
                      size, step));
}

std::string FormatStamp(int64_t stamp_ns) {
  const int64_t magnitude = std::abs(stamp_ns);
  std::string text = absl::StrFormat("%s%d.%09d", stamp_ns < 0 ? "-" : "", magnitude / kNsPerS,
                                     magnitude % kNsPerS);
  if (magnitude % 1000 == 0) text.resize(text.size() - 3);
  return text;
}

}  // namespace voxhub
