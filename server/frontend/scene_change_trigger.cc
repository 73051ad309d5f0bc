#include "server/frontend/scene_change_trigger.h"

#include <algorithm>
#include <utility>

namespace voxhub {

void Coverage::Note(const Movers& movers, std::vector<Vacancy> vacancies) {
  constexpr double kMinMovingShare = 0.05;
  // A sweep wears up to this much at edges and off thin things, even where nothing moves.
  constexpr double kUsualM2 = 0.008;
  constexpr double kMinVacatedM2 = 0.04;
  constexpr size_t kMaxVacancies = 16;
  stirred_ = stirred_ || movers.share > kMinMovingShare;
  for (Vacancy& vacancy : vacancies) {
    worn_m2_ = std::max(worn_m2_ + vacancy.worn_m2 - kUsualM2, 0.0);
    vacated_ = vacated_ || worn_m2_ > kMinVacatedM2;
    if (vacancy.worn_m2 > kUsualM2) vacancies_.push_back(std::move(vacancy));
    if (vacancies_.size() > kMaxVacancies) vacancies_.pop_front();
  }
}

bool Coverage::NeedsKeyframe(int64_t stamp_ns, const gpu::Glimpse& glimpse, const Movers& movers,
                             const Eigen::Isometry3d& submap_T_camera) {
  constexpr int64_t kIntervalNs = 400'000'000;
  constexpr double kMaxUncoveredShare = 0.02;
  if (keyframes_.empty() || stamp_ns - checked_ns_ < kIntervalNs) return false;
  if (vacated_ || !stirred_) return vacated_;
  checked_ns_ = stamp_ns;
  std::vector<bool> differs(movers.mask.pixels.size());
  std::vector<bool> held(differs.size());
  for (const Witness& keyframe : keyframes_) {
    const std::vector<Verdict> verdicts = keyframe.Compare(glimpse, submap_T_camera);
    for (size_t cell = 0; cell < verdicts.size(); ++cell) {
      if (verdicts[cell] == Verdict::kUnseen) continue;
      const bool same = verdicts[cell] == Verdict::kSame || verdicts[cell] == Verdict::kRecolored;
      (same ? held : differs)[cell] = true;
    }
  }
  double uncovered = 0;
  for (size_t cell = 0; cell < held.size(); ++cell)
    uncovered += differs[cell] && !held[cell] && movers.mask.pixels[cell] == 0 ? 1 : 0;
  return Witness::kStride * uncovered > kMaxUncoveredShare * static_cast<double>(held.size());
}

std::vector<Vacancy> Coverage::AddKeyframe(int64_t stamp_ns, gpu::Glimpse glimpse,
                                           const Movers& movers,
                                           const Eigen::Isometry3d& submap_T_camera) {
  constexpr size_t kMaxKeyframes = 12;
  // What is masked is as good as hidden by something on the lens.
  for (size_t cell = 0; cell < movers.mask.pixels.size(); ++cell) {
    if (movers.mask.pixels[cell] > 0) glimpse.depth_m.pixels[cell] = gpu::kMinDepthM;
  }
  if (keyframes_.size() == kMaxKeyframes) keyframes_.pop_front();
  keyframes_.emplace_back(glimpse, submap_T_camera);
  checked_ns_ = stamp_ns;
  if (!std::exchange(vacated_, false)) return {};
  worn_m2_ = 0;
  const std::deque<Vacancy> vacancies = std::exchange(vacancies_, {});
  return {vacancies.begin(), vacancies.end()};
}

}  // namespace voxhub
