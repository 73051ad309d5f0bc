#include "server/backend/loop_closure/loop_detection.h"

#include <algorithm>

#include "server/backend/loop_closure/loop_verification.h"
#include "server/backend/loop_closure/scan_places.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

std::vector<LoopQuery::Revisit> RevisitsOf(const GraphView& view, FrameId keyframe,
                                           const std::set<SubmapId>& tracked,
                                           const BackendOptions& options) {
  // Over a shorter way, tracking is as good as a loop.
  constexpr double kMinWayM = 4;
  constexpr size_t kMaxRevisits = 2;
  std::vector<PoseRecord> earlier;
  for (const SubmapId submap : tracked) {
    for (const auto& [pose, has_features] : view.database.KeyframesIn(submap)) {
      if (pose.frame.trajectory == keyframe.trajectory && pose.frame < keyframe &&
          view.graph.poses().contains(NodeId::Of(pose.frame)))
        earlier.push_back(pose);
    }
  }
  std::ranges::sort(earlier, std::greater(), &PoseRecord::frame);
  const auto distance_m = [](const LoopQuery::Revisit& revisit) {
    return PoseDistanceM(revisit.anchor_T_camera, Isometry3d::Identity());
  };
  std::vector<LoopQuery::Revisit> revisits;
  double way_m = 0;
  for (FrameId later = keyframe; const PoseRecord& anchor : earlier) {
    const Isometry3d& map_T_anchor = view.graph.PoseOf(anchor.frame);
    way_m += PoseDistanceM(map_T_anchor, view.graph.PoseOf(std::exchange(later, anchor.frame)));
    const LoopQuery::Revisit revisit{anchor, map_T_anchor.inverse() * view.graph.PoseOf(keyframe)};
    // One keyframe shows far less than a submap, so it has to be nearer.
    if (way_m > kMinWayM && distance_m(revisit) < options.loop_radius_m / 2)
      revisits.push_back(revisit);
  }
  std::ranges::stable_sort(revisits, {}, distance_m);
  revisits.resize(std::min(revisits.size(), kMaxRevisits));
  return revisits;
}

class LoopDetector {
 public:
  LoopDetector(const Map& map, KeyframeLoader& loader, const LoopQuery& query)
      : map_(map), loader_(loader), query_(query), is_loaded_(query.is_loaded) {}

  std::vector<ConstraintRecord> AgainstSubmaps(const KeyframeDatabase& database,
                                               const Features& features) {
    constexpr int kMaxTries = 6;
    constexpr size_t kMaxLoops = 4;
    std::vector<ConstraintRecord> loops;
    std::set<SubmapId> constrained;
    int tries = 0;
    for (const LoopCandidate& candidate : DistinctPlacesFirst(Candidates(database, features))) {
      if (constrained.contains(candidate.anchor.submap)) continue;
      if (++tries > kMaxTries || loops.size() == kMaxLoops) break;
      const auto submap = map_.LoadSubmap(loader_.device(), candidate.anchor.submap);
      if (!submap.ok() || !EnsureLoaded()) continue;
      const LoopQuery::Guess& estimate = query_.guesses.front();
      std::optional<Isometry3d> expected;
      if (ComponentOf(candidate) == estimate.component)
        expected = submap->map_T_submap.inverse() * estimate.map_T_camera;
      if (const auto loop = Verify(candidate, *submap->grids, expected)) {
        loops.push_back(*loop);
        constrained.insert(candidate.anchor.submap);
      }
    }
    return loops;
  }

  // The submap holds this very frame and those before it. So the old keyframe is integrated alone.
  absl::StatusOr<std::optional<ConstraintRecord>> AgainstRevisited(const Features& features) {
    if (query_.revisits.empty()) return std::nullopt;
    const LoopQuery::Revisit* revisit = &query_.revisits.front();
    LoopCandidate candidate{revisit->anchor,
                            revisit->anchor.submap_T_camera * revisit->anchor_T_camera};
    for (const LoopQuery::Revisit& each : query_.revisits) {
      const auto matched = CandidateByFeatures(map_, each.anchor, features, query_.options);
      if (!matched) continue;
      revisit = &each;
      candidate = *matched;
      break;
    }
    RETURN_IF_ERROR(map_.writer().Flush());
    Submap alone;
    if (LoadKeyframe(map_, candidate.anchor, loader_).ok())
      loader_.Integrate(candidate.anchor.submap_T_camera, alone);
    is_loaded_ = false;
    if (!EnsureLoaded() || alone.levels.empty()) return std::nullopt;
    return Verify(candidate, alone, candidate.anchor.submap_T_camera * revisit->anchor_T_camera);
  }

  std::vector<ConstraintRecord> ByScan(const KeyframeDatabase& database) {
    if (!EnsureLoaded() || loader_.scans().empty()) return {};
    return DetectScanLoops(map_, database, loader_.device(), loader_.scans().front(), query_);
  }

 private:
  // A keyframe that is damaged has no loops.
  bool EnsureLoaded() {
    is_loaded_ = is_loaded_ || LoadKeyframe(map_, query_.keyframe, loader_).ok();
    return is_loaded_;
  }

  TrajectoryId ComponentOf(const LoopCandidate& candidate) const {
    return map_.CorrectionOf(candidate.anchor.frame.trajectory).component;
  }

  std::vector<LoopCandidate> Candidates(const KeyframeDatabase& database,
                                        const Features& features) const {
    std::vector<LoopCandidate> candidates =
        CandidatesByAppearance(database, map_, features, query_.skipped, query_.options);
    for (const auto& [component, map_T_camera, information] : query_.guesses) {
      for (LoopCandidate& candidate : CandidatesByProximity(database, map_, component, map_T_camera,
                                                            query_.skipped, query_.options)) {
        // The last may start from the anchor's own pose, of which the guess says nothing.
        if (!candidate.submap_T_camera.isApprox(candidate.anchor.submap_T_camera))
          candidate.information = information;
        candidates.push_back(candidate);
      }
    }
    return candidates;
  }

  // A join is safe only if each place that may explain the frame has had its turn.
  std::vector<LoopCandidate> DistinctPlacesFirst(std::vector<LoopCandidate> candidates) const {
    constexpr double kDistinctM = 1;
    std::vector<std::pair<TrajectoryId, Isometry3d>> places;
    auto rest = candidates.begin();
    for (auto each = candidates.begin(); each != candidates.end(); ++each) {
      const std::optional<SubmapRef> submap = map_.FindSubmap(each->anchor.submap);
      if (!submap) continue;
      const std::pair own(ComponentOf(*each), submap->map_T_submap * each->submap_T_camera);
      const auto is_same = [&own](const auto& place) {
        return place.first == own.first && PoseDistanceM(place.second, own.second) < kDistinctM;
      };
      if (std::ranges::any_of(places, is_same)) continue;
      places.emplace_back(own);
      std::rotate(rest++, each, std::next(each));
    }
    return candidates;
  }

  // `expected` is where the graph has the camera in that submap, if both are in one component.
  std::optional<ConstraintRecord> Verify(const LoopCandidate& candidate, const Submap& submap,
                                         const std::optional<Isometry3d>& expected) {
    const std::optional<VerifiedLoop> verified =
        VerifyCandidate(candidate, submap, loader_, query_.options);
    // One that leaves a direction free may correct a pose, but not find one.
    constexpr double kMaxPartialM = 0.3;
    if (!verified ||
        (!verified->is_complete &&
         (!expected || PoseDistanceM(*expected, verified->submap_T_camera) > kMaxPartialM)))
      return std::nullopt;
    return ConstraintRecord{{ConstraintKind::kLoop, NodeId::Of(candidate.anchor.frame),
                             NodeId::Of(query_.keyframe.frame)},
                            candidate.anchor.submap_T_camera.inverse() * verified->submap_T_camera,
                            verified->information,
                            ConstraintStatus::kPending};
  }

  const Map& map_;
  KeyframeLoader& loader_;
  const LoopQuery& query_;
  bool is_loaded_;
};

}  // namespace

LoopQuery LoopQuery::For(const GraphView& view, const PoseRecord& keyframe,
                         const std::set<SubmapId>& tracked, const BackendOptions& options) {
  LoopQuery query{keyframe,
                  {{view.map.CorrectionOf(keyframe.frame.trajectory).component,
                    view.graph.PoseOf(keyframe.frame)}},
                  tracked,
                  RevisitsOf(view, keyframe.frame, tracked, options),
                  options};
  // A measurement is made once.
  for (const graph::MapGraph::Edge& edge : view.graph.EdgesAt(NodeId::Of(keyframe.frame))) {
    if (edge.id.kind != ConstraintKind::kLoop || !edge.is_active) continue;
    const std::optional<SubmapId> submap = view.SubmapOf(edge.other);
    if (submap && !tracked.contains(*submap)) query.skipped.insert(*submap);
    if (submap && tracked.contains(*submap)) query.revisits.clear();
  }
  return query;
}

absl::StatusOr<std::vector<ConstraintRecord>> DetectLoops(const Map& map,
                                                          const KeyframeDatabase& database,
                                                          KeyframeLoader& loader,
                                                          const LoopQuery& query,
                                                          const Features& features) {
  const Sensors sensors = map.SensorsOf(query.keyframe.frame.trajectory);
  LoopDetector detector(map, loader, query);
  std::vector<ConstraintRecord> loops;
  if (!sensors.scanners.empty()) loops = detector.ByScan(database);
  if (!sensors.has_camera) return loops;
  // Of two loops between the same keyframes, the graph keeps the first.
  std::ranges::copy(detector.AgainstSubmaps(database, features), std::back_inserter(loops));
  ASSIGN_OR_RETURN(const auto revisit, detector.AgainstRevisited(features));
  if (revisit) loops.push_back(*revisit);
  return loops;
}

}  // namespace voxhub
