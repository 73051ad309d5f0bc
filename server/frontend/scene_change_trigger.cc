#include "server/frontend/scene_change_trigger.h"

#include <algorithm>
#include <utility>

namespace voxhub {

void SceneChangeTrigger::Note(const DynamicMask& dynamic_mask,
                              std::vector<CarvingEvent> carving_events) {
  constexpr double kMinMovingShare = 0.05;
  // Carving takes up to this much at edges and off thin things, even where nothing moves.
  constexpr double kUsualM2 = 0.008;
  constexpr double kMinVacatedM2 = 0.04;
  constexpr size_t kMaxCarvingEvents = 16;
  saw_motion_ = saw_motion_ || dynamic_mask.share > kMinMovingShare;
  for (CarvingEvent& carving_event : carving_events) {
    decayed_m2_ = std::max(decayed_m2_ + carving_event.decayed_m2 - kUsualM2, 0.0);
    vacated_ = vacated_ || decayed_m2_ > kMinVacatedM2;
    if (carving_event.decayed_m2 > kUsualM2) carving_events_.push_back(std::move(carving_event));
    if (carving_events_.size() > kMaxCarvingEvents) carving_events_.pop_front();
  }
}

bool SceneChangeTrigger::NeedsKeyframe(int64_t stamp_ns, const gpu::LowResFrame& low_res,
                                       const DynamicMask& dynamic_mask,
                                       const Eigen::Isometry3d& submap_T_camera) {
  constexpr int64_t kIntervalNs = 400'000'000;
  constexpr double kMaxUncoveredShare = 0.02;
  if (keyframes_.empty() || stamp_ns - checked_ns_ < kIntervalNs) return false;
  if (vacated_ || !saw_motion_) return vacated_;
  checked_ns_ = stamp_ns;
  std::vector<bool> differs(dynamic_mask.mask.pixels.size());
  std::vector<bool> held(differs.size());
  for (const ReferenceView& keyframe : keyframes_) {
    const std::vector<Visibility> visibilities = keyframe.Compare(low_res, submap_T_camera);
    for (size_t cell = 0; cell < visibilities.size(); ++cell) {
      if (visibilities[cell] == Visibility::kUnseen) continue;
      const bool same =
          visibilities[cell] == Visibility::kSame || visibilities[cell] == Visibility::kRecolored;
      (same ? held : differs)[cell] = true;
    }
  }
  double uncovered = 0;
  for (size_t cell = 0; cell < held.size(); ++cell)
    uncovered += differs[cell] && !held[cell] && dynamic_mask.mask.pixels[cell] == 0 ? 1 : 0;
  return ReferenceView::kStride * uncovered > kMaxUncoveredShare * static_cast<double>(held.size());
}

std::vector<CarvingEvent> SceneChangeTrigger::AddKeyframe(
    int64_t stamp_ns, gpu::LowResFrame low_res, const DynamicMask& dynamic_mask,
    const Eigen::Isometry3d& submap_T_camera) {
  constexpr size_t kMaxKeyframes = 12;
  // What is masked is as good as hidden by something on the lens.
  for (size_t cell = 0; cell < dynamic_mask.mask.pixels.size(); ++cell) {
    if (dynamic_mask.mask.pixels[cell] > 0) low_res.depth_m.pixels[cell] = gpu::kMinDepthM;
  }
  if (keyframes_.size() == kMaxKeyframes) keyframes_.pop_front();
  keyframes_.emplace_back(low_res, submap_T_camera);
  checked_ns_ = stamp_ns;
  if (!std::exchange(vacated_, false)) return {};
  decayed_m2_ = 0;
  const std::deque<CarvingEvent> carving_events = std::exchange(carving_events_, {});
  return {carving_events.begin(), carving_events.end()};
}

}  // namespace voxhub
