#include "tools/simulator/route.h"

#include <cmath>
#include <numbers>

namespace voxhub::sim {

using Eigen::Vector2d;

Vector2d Route::MiddleAt(double way_m) const {
  constexpr double kRadiusM = 1;
  constexpr double kArcM = kRadiusM * std::numbers::pi / 2;
  Vector2d from = corners_.front();
  for (size_t i = 1;; ++i) {
    const Vector2d ahead = (corners_[i] - from).normalized();
    const double straight_m = (corners_[i] - from).norm() - kRadiusM;
    if (way_m < straight_m || i + 1 == corners_.size()) return from + way_m * ahead;
    way_m -= straight_m;
    const Vector2d onward = (corners_[i + 1] - corners_[i]).normalized();
    if (way_m < kArcM) {
      const double angle = way_m / kRadiusM;
      return from + (straight_m + kRadiusM * std::sin(angle)) * ahead +
             kRadiusM * (1 - std::cos(angle)) * onward;
    }
    way_m -= kArcM;
    from = corners_[i] + kRadiusM * onward;
  }
}

Eigen::Isometry3d Route::BaseAt(double way_m) const {
  // The heading is that of a chord, so that the rate of turn has no steps.
  constexpr double kChordM = 0.3;
  const auto point = [this](double s) -> Vector2d {
    const Vector2d ahead = (MiddleAt(s + kChordM) - MiddleAt(s - kChordM)).normalized();
    return MiddleAt(s) + 0.15 * std::sin(0.8 * s) * Vector2d(-ahead.y(), ahead.x());
  };
  const Vector2d here = point(way_m);
  const Vector2d ahead = point(way_m + kChordM) - point(way_m - kChordM);
  return Eigen::Translation3d(here.x(), here.y(), 0) *
         Eigen::AngleAxisd(std::atan2(ahead.y(), ahead.x()), Eigen::Vector3d::UnitZ());
}

}  // namespace voxhub::sim
