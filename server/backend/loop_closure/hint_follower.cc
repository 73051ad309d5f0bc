#include "server/backend/loop_closure/hint_follower.h"

#include <algorithm>

namespace voxhub {

std::optional<LoopQuery::Guess> HintFollower::GuessFor(const Eigen::Isometry3d& trajectory_T_camera,
                                                       PlaceSearch& search) {
  // Each search is slow, and an error in the hint's heading grows with the way.
  constexpr int kMaxSearches = 12;
  if (!hint_ || search_count_ == kMaxSearches) return std::nullopt;
  const Place expected{hint_->component, hint_->map_T_trajectory * trajectory_T_camera};
  std::vector<PlaceFit> fits;
  if (has_fitted_) fits = {search.FitAt(expected)};
  if (fits.empty() || !fits.front().is_good) {
    ++search_count_;
    fits = search.Around(expected);
  }
  const auto best = std::ranges::max_element(fits, {}, &PlaceFit::inlier_ratio);
  const auto is_rival = [&best](const PlaceFit& fit) {
    return &fit != &*best && !best->Refutes(fit);
  };
  if (fits.empty() || std::ranges::any_of(fits, is_rival)) return std::nullopt;
  has_fitted_ = true;
  hint_->map_T_trajectory = best->place.map_T_camera * trajectory_T_camera.inverse();
  return LoopQuery::Guess{expected.component, best->place.map_T_camera};
}

}  // namespace voxhub
