#pragma once

#include <cstdint>

namespace voxhub {

// A millisecond has so many nanoseconds.
inline constexpr int64_t kMs = 1'000'000;

}  // namespace voxhub
