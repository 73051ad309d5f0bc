#include "storage/scanner.h"

#include <cmath>
#include <numbers>

#include "proto/status/errors.h"

namespace voxhub {

absl::Status Scanner::Validate() const {
  constexpr double kMaxRangeM = 500;
  constexpr double kMaxMountM = 20;
  constexpr double kMaxAngleRad = 2 * std::numbers::pi + 0.1;
  constexpr double kMaxSweepS = 1;
  // This is a tilt of 12 degrees.
  constexpr double kMinLevelCosine = 0.978;
  if (!(min_range_m >= 0 && min_range_m < max_range_m && max_range_m <= kMaxRangeM)) {
    return Invalid("its range is ", min_range_m, " to ", max_range_m,
                   "; it must be in metres, and within 0 to ", kMaxRangeM);
  }
  if (base_T_scanner.translation().norm() > kMaxMountM)
    return Invalid("it is ", base_T_scanner.translation().norm(), " from the base; give metres");
  if (kind == Kind::kLidar) return absl::OkStatus();
  if (!(std::abs(min_angle_rad) < kMaxAngleRad &&
        std::abs(max_angle_rad - min_angle_rad) < kMaxAngleRad) ||
      min_angle_rad == max_angle_rad) {
    return Invalid("its angles are ", min_angle_rad, " to ", max_angle_rad,
                   "; they must differ, and be in radians");
  }
  if (!(std::abs(sweep_s) <= kMaxSweepS))
    return Invalid("its sweep takes ", sweep_s, "; it must be in seconds, and at most 1");
  if (std::abs(base_T_scanner(2, 2)) < kMinLevelCosine)
    return Invalid("a laser must scan within 12 degrees of level; check its mount");
  return absl::OkStatus();
}

}  // namespace voxhub
