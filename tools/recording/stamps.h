#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace voxhub {

inline constexpr int64_t kNsPerS = 1'000'000'000;

// The nanoseconds in one unit of these stamps, which may be in any order. They are seconds, unless
// they are a date in milliseconds, microseconds or nanoseconds, or step by nanoseconds as a sensor
// would. Fails if they are too large for seconds, and none of these.
absl::StatusOr<int64_t> ScaleOfStamps(std::vector<long double> stamps);

// Seconds, with six decimals where that is exact and otherwise nine.
std::string FormatStamp(int64_t stamp_ns);

}  // namespace voxhub
