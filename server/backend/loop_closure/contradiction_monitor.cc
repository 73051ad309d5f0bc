#include "server/backend/loop_closure/contradiction_monitor.h"

#include <algorithm>

#include "server/backend/loop_closure/map_comparison.h"
#include "server/backend/loop_closure/place_search.h"

namespace voxhub {

bool ContradictionMonitor::Check(SharedGraph& graph, KeyframeLoader& loader,
                                 const KeyframeTaken& event, const BackendOptions& options) {
  constexpr double kSpacingM = 0.4;
  // Drift of this much is left to loop closure.
  constexpr float kSlackM = 0.2f;
  constexpr double kMinOverlap = 0.2;
  constexpr double kMaxDisagreeingShare = 0.3;
  // A robot that is tracked gets this much longer, since loops may yet correct it.
  constexpr double kTrackedFactor = 3;
  const TrajectoryId own = event.pose.frame.trajectory;
  const Map& map = graph.map();
  const double step_m = trajectory_T_checked_
                            ? PoseDistanceM(*trajectory_T_checked_, event.trajectory_T_camera)
                            : kSpacingM;
  if (options.max_contradiction_m == 0 || step_m < kSpacingM || graph.IsLost(own) ||
      map.site()->StandingOf(own) != Standing::kNormal)
    return false;
  trajectory_T_checked_ = event.trajectory_T_camera;

  const Place place{own, graph.CorrectionOf(own).map_T_trajectory * event.trajectory_T_camera};
  const auto is_older = [&](const PoseRecord& keyframe) {
    const std::optional<SubmapRef> submap = map.FindSubmap(keyframe.submap);
    return keyframe.frame.trajectory < own && submap && submap->finished;
  };
  const std::vector<PlacedSubmap> older =
      SubmapsSeenFrom(map, graph.database(), loader.device(), place, is_older);
  if (older.empty()) return false;
  const std::vector<Visibility> cells =
      CompareWithSubmaps(loader, older, place.map_T_camera, kSlackM);
  const auto count = [&cells](Visibility kind) {
    return static_cast<double>(std::ranges::count(cells, kind));
  };
  const auto total = static_cast<double>(cells.size());
  const double compared = total - count(Visibility::kUnseen);
  if (compared * ReferenceView::kStride < kMinOverlap * total) return false;
  const bool agrees = count(Visibility::kSame) > (1 - kMaxDisagreeingShare) * compared;
  // A view that agrees may have only the floor in it, so it does not undo all before it.
  way_m_ = std::max(way_m_ + (agrees ? -1 : 1) * std::min(step_m, 2 * kSpacingM), 0.0);
  const bool is_given =
      graph.Read([&](const GraphView& view) { return view.IsGiven(event.pose.frame); });
  return way_m_ > options.max_contradiction_m * (is_given ? 1 : kTrackedFactor);
}

}  // namespace voxhub
