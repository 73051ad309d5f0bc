#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

inline constexpr int64_t kNsPerS = 1'000'000'000;

// This is the number of nanoseconds in one unit of a file's stamps, if that is known.
using StampUnit = std::optional<int64_t>;

// Knows s, ms, us and ns, and their usual spellings in lower case.
StampUnit StampUnitNamed(absl::string_view name);

// Returns the nanoseconds in one unit of these stamps, which may be in any order. A date is told by
// its size. Other stamps are in `unit`, or else in seconds unless they step by nanoseconds as a
// sensor would. It fails if they are too large for seconds, and none of these.
absl::StatusOr<int64_t> ScaleOfStamps(const std::vector<long double>& stamps, StampUnit unit = {});

// This is for the stamps of a camera that are no dates. It tells their unit if only milliseconds or
// microseconds give a usual frame rate, and warns of that and of any doubt.
StampUnit GuessStampUnit(const std::vector<long double>& stamps, const std::string& name,
                         const std::function<void(const std::string&)>& warn);

// Seconds, with six decimals where that is exact and otherwise nine.
std::string FormatStamp(int64_t stamp_ns);

}  // namespace voxhub
