#include "server/backend/submap_registration/submap_loops.h"

#include <algorithm>

#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/submap_registration/field_search.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

bool HasCamera(const GraphView& view, NodeId node) {
  return view.map.SensorsOf(view.graph.TrajectoryOf(node)).has_camera;
}

// Returns whether many walls that the laser of one submap saw stand in the free space of another's,
// as a loop would place them. It returns nothing if one cannot be read.
std::optional<bool> LasersContradict(const GraphView& view, gpu::Device& device, SubmapId from,
                                     SubmapId to, const Isometry3d& from_T_to) {
  // People, doors and the submaps' own drift account for this share.
  constexpr double kMaxContradictedShare = 0.5;
  const absl::StatusOr<PlacedSubmap> a = view.map.LoadSubmap(device, from);
  const absl::StatusOr<PlacedSubmap> b = view.map.LoadSubmap(device, to);
  if (!a.ok() || !b.ok()) return std::nullopt;
  double compared = 0;
  double contradicted = 0;
  for (const LaserGrid& seen : b->grids->scans.lasers) {
    for (const LaserGrid& known : a->grids->scans.lasers) {
      const Eigen::Isometry3f known_T_seen =
          (known.submap_T_plane().inverse() * from_T_to * seen.submap_T_plane()).cast<float>();
      for (const LaserGrid::Hit& hit : seen.Occupied()) {
        const int vote =
            known.VoteAt((known_T_seen * Eigen::Vector3f(hit.mean.x(), hit.mean.y(), 0)).head<2>());
        compared += std::abs(vote);
        contradicted += vote < 0 ? 1 : 0;
      }
    }
  }
  return contradicted > kMaxContradictedShare * compared;
}

// Returns how near the cameras of a submap came to a point of the map.
double LeastRangeM(const GraphView& view, SubmapId submap, const Eigen::Vector3d& point) {
  const Eigen::Vector3d in_submap = view.graph.PoseOf(submap).inverse() * point;
  double least_m = INFINITY;
  for (const KeyframeEntry& entry : view.database.KeyframesIn(submap))
    least_m = std::min(least_m, (entry.pose.submap_T_camera.translation() - in_submap).norm());
  return least_m;
}

// Returns the finished submaps of a component whose cameras came within reach of a point.
std::vector<SubmapId> SubmapsNear(const GraphView& view, TrajectoryId component,
                                  const Eigen::Vector3d& point, double reach_m) {
  std::vector<std::pair<double, SubmapId>> ranked;
  for (const SubmapRef& submap : view.map.FindSubmaps(Region::Around(point, reach_m, component))) {
    if (view.finished.contains(submap.id))
      ranked.emplace_back(LeastRangeM(view, submap.id, point), submap.id);
  }
  std::ranges::sort(ranked);
  std::vector<SubmapId> near;
  for (const auto& [range_m, id] : ranked) {
    if (range_m < reach_m) near.push_back(id);
  }
  return near;
}

std::vector<SubmapId> SubmapsOf(const GraphView& view, TrajectoryId trajectory) {
  std::vector<SubmapId> submaps;
  for (const SubmapId submap : view.finished) {
    if (view.graph.TrajectoryOf(NodeId::Of(submap)) == trajectory &&
        !view.database.KeyframesIn(submap).empty())
      submaps.push_back(submap);
  }
  return submaps;
}

// Returns the submaps of its own trajectory around one end of a loop, or none if that end is not in
// a finished one.
std::vector<SubmapId> SubmapsAtEnd(const GraphView& view, NodeId end, NodeId other_end) {
  // Farther from a loop, in space or along the path, drift could make surfaces seem to contradict.
  constexpr double kReachM = 7;
  constexpr ptrdiff_t kReachSubmaps = 3;
  constexpr size_t kMaxSubmaps = 5;
  const std::optional<SubmapId> own = view.SubmapOf(end);
  const std::optional<SubmapId> other = view.SubmapOf(other_end);
  if (!own || !other || !view.finished.contains(*own)) return {};
  const TrajectoryId trajectory = view.graph.TrajectoryOf(end);
  const auto gap = [](SubmapId a, SubmapId b) {
    return std::abs(static_cast<int64_t>(a) - static_cast<int64_t>(b));
  };
  std::vector<SubmapId> near =
      SubmapsNear(view, trajectory, view.graph.poses().at(end).translation(), kReachM);
  const std::vector<SubmapId> path = SubmapsOf(view, trajectory);
  const auto place_of = [&path](SubmapId id) { return std::ranges::lower_bound(path, id); };
  // Within one trajectory, each submap belongs to the end that it was mapped nearer to.
  std::erase_if(near, [&](SubmapId id) {
    return view.graph.TrajectoryOf(NodeId::Of(id)) != trajectory ||
           std::abs(place_of(id) - place_of(*own)) > kReachSubmaps ||
           (trajectory == view.graph.TrajectoryOf(other_end) && gap(id, *other) < gap(id, *own));
  });
  near.resize(std::min(near.size(), kMaxSubmaps));
  return near;
}

Eigen::Vector3d UpIn(const GraphView& view, const Stretch& stretch) {
  // An optical frame has y down, and over a stretch a camera is level on average but for its pitch.
  Eigen::Vector3d up = Eigen::Vector3d::Zero();
  for (const SubmapId submap : stretch) {
    for (const KeyframeEntry& entry : view.database.KeyframesIn(submap))
      up -= (view.graph.PoseOf(submap) * entry.pose.submap_T_camera).linear().col(1);
  }
  // A camera that is mounted on its side has told its robot's frame where up is.
  const bool is_level = view.map.SensorsOf(view.graph.TrajectoryOf(NodeId::Of(stretch.front())))
                            .base_T_camera.has_value();
  const Eigen::Vector3d z = Eigen::Vector3d::UnitZ();
  return view.graph.PoseOf(stretch.front()).linear().transpose() *
         (is_level ? z : (up.normalized() + z).normalized());
}

}  // namespace

absl::StatusOr<std::vector<ConstraintRecord>> RegisterSubmap(const GraphView& view,
                                                             gpu::Device& device, SubmapId submap,
                                                             const std::set<SubmapId>& skipped) {
  constexpr size_t kMaxPartners = 4;
  constexpr double kReachM = 4;
  constexpr double kMaxSlideM = 2;
  constexpr double kMinMatchedM2 = 4;
  constexpr double kMaxContradictedShare = 0.04;
  const std::vector<KeyframeEntry> keyframes = view.database.KeyframesIn(submap);
  std::vector<ConstraintRecord> loops;
  if (keyframes.empty() || !HasCamera(view, NodeId::Of(submap))) return loops;
  const PoseRecord& middle = keyframes[keyframes.size() / 2].pose;
  const Isometry3d& map_T_submap = view.graph.PoseOf(submap);
  const Eigen::Vector3d centre = map_T_submap * middle.submap_T_camera * Eigen::Vector3d(0, 0, 2);
  std::vector<SubmapId> partners = SubmapsNear(view, middle.frame.trajectory, centre, kReachM);
  std::erase_if(partners,
                [&](SubmapId other) { return other >= submap || skipped.contains(other); });
  if (partners.empty()) return loops;
  partners.resize(std::min(partners.size(), kMaxPartners));

  ASSIGN_OR_RETURN(const DistanceField own, DistanceField::Of(view, device, {&submap, 1}));
  for (const SubmapId& partner : partners) {
    const absl::StatusOr<DistanceField> other = DistanceField::Of(view, device, {&partner, 1});
    if (!other.ok()) continue;
    const auto [other_T_own, information, agreement] = RegisterFields(
        *other, own, view.graph.PoseOf(partner).inverse() * map_T_submap, kMaxSlideM);
    if (agreement.matched_m2 < kMinMatchedM2 ||
        agreement.contradicted_m2 > kMaxContradictedShare * agreement.matched_m2)
      continue;
    loops.push_back({{ConstraintKind::kLoop, NodeId::Of(partner), NodeId::Of(submap)},
                     other_T_own,
                     InflateCovariance(information, graph::DeformationCovariance()),
                     ConstraintStatus::kPending});
  }
  return loops;
}

std::vector<Stretch> StretchesOf(const GraphView& view, TrajectoryId trajectory) {
  constexpr ptrdiff_t kLength = 3;
  const std::vector<SubmapId> submaps = SubmapsOf(view, trajectory);
  std::vector<Stretch> stretches;
  for (ptrdiff_t first = 0, end = 0; end < std::ssize(submaps); first += kLength - 1) {
    end = std::min(first + kLength, std::ssize(submaps));
    stretches.emplace_back(submaps.begin() + std::max<ptrdiff_t>(end - kLength, 0),
                           submaps.begin() + end);
  }
  return stretches;
}

absl::StatusOr<std::optional<StretchMatch>> FindStretch(const GraphView& view, gpu::Device& device,
                                                        const Stretch& stretch,
                                                        std::span<const Stretch> others,
                                                        const std::function<bool()>& cancelled) {
  // It takes several pieces of furniture to be certain. One that was moved costs as much as that.
  constexpr double kMinScoreM2 = 1.2;
  constexpr double kMinUncertainScoreM2 = -0.6;
  constexpr double kMaxRivalShare = 0.6;
  constexpr double kDistinctM = 1;
  if (others.empty()) return std::nullopt;
  ASSIGN_OR_RETURN(const DistanceField own, DistanceField::Of(view, device, stretch));
  struct Hypothesis {
    double score_m2 = 0;
    TrajectoryId trajectory{};
    Isometry3d map_T_stretch;
  };
  std::vector<Hypothesis> hypotheses;
  for (const Stretch& other : others) {
    if (cancelled()) return std::nullopt;
    const absl::StatusOr<DistanceField> field = DistanceField::Of(view, device, other);
    if (!field.ok()) continue;
    for (const FieldRegistration& found :
         SearchField(*field, UpIn(view, other), own, UpIn(view, stretch))) {
      if (found.agreement.salient_m2 < kMinScoreM2) continue;
      hypotheses.push_back({found.agreement.score_m2(),
                            view.graph.TrajectoryOf(NodeId::Of(other.front())),
                            view.graph.PoseOf(other.front()) * found.a_T_b});
    }
  }
  if (hypotheses.empty()) return std::nullopt;
  const Hypothesis best = std::ranges::max(hypotheses, {}, &Hypothesis::score_m2);
  const auto component_of = [&view](const Hypothesis& hypothesis) {
    return view.map.CorrectionOf(hypothesis.trajectory).component;
  };
  const auto is_rival = [&](const Hypothesis& other) {
    return other.score_m2 > kMaxRivalShare * best.score_m2 &&
           component_of(other) == component_of(best) &&
           PoseDistanceM(other.map_T_stretch, best.map_T_stretch) > kDistinctM;
  };
  if (best.score_m2 < kMinUncertainScoreM2) return std::nullopt;
  return StretchMatch{best.trajectory,
                      best.map_T_stretch * view.graph.PoseOf(stretch.front()).inverse(),
                      best.score_m2 >= kMinScoreM2 && std::ranges::none_of(hypotheses, is_rival)};
}

graph::PlaceVerdict ComparePlaces(const GraphView& view, gpu::Device& device,
                                  std::span<const ConstraintId> loops,
                                  const BackendOptions& options) {
  constexpr double kSpacingM = 4;
  // Noise contradicts this much of the furniture, and this share of what matches.
  constexpr double kNoiseM2 = 0.3;
  constexpr double kMaxContradictedShare = 0.25;
  std::vector<Eigen::Vector3d> tested;
  for (const ConstraintId& id : loops) {
    const Isometry3d& map_T_to = view.graph.poses().at(id.to);
    const auto is_near = [&map_T_to](const Eigen::Vector3d& place) {
      return (place - map_T_to.translation()).norm() < kSpacingM;
    };
    if (std::ranges::any_of(tested, is_near)) continue;
    const std::vector<SubmapId> at_from = SubmapsAtEnd(view, id.from, id.to);
    const std::vector<SubmapId> at_to = SubmapsAtEnd(view, id.to, id.from);
    if (at_from.empty() || at_to.empty()) continue;
    const Isometry3d by_loop = view.graph.PoseOf(at_from.front()).inverse() *
                               view.graph.poses().at(id.from) *
                               view.graph.constraints().at(id).from_T_to * map_T_to.inverse() *
                               view.graph.PoseOf(at_to.front());
    if (!HasCamera(view, id.from) || !HasCamera(view, id.to)) {
      const std::optional<bool> differs =
          LasersContradict(view, device, at_from.front(), at_to.front(), by_loop);
      if (differs == true) return graph::PlaceVerdict::kDifferent;
      if (differs) tested.emplace_back(map_T_to.translation());
      continue;
    }
    const absl::StatusOr<DistanceField> a = DistanceField::Of(view, device, at_from);
    const absl::StatusOr<DistanceField> b = DistanceField::Of(view, device, at_to);
    if (!a.ok() || !b.ok()) continue;
    tested.emplace_back(map_T_to.translation());
    const Isometry3d a_T_b = RegisterFields(*a, *b, by_loop, 0).a_T_b;
    const FieldAgreement furniture = CompareFields(*a, *b, a_T_b, Surfaces::kSalient);
    if (LargestContradictedPlaneM2(*a, *b, a_T_b) > options.max_changed_m2 ||
        (graph::IsLargeMap(view.graph) &&
         furniture.contradicted_m2 > kNoiseM2 + kMaxContradictedShare * furniture.salient_m2))
      return graph::PlaceVerdict::kDifferent;
  }
  return tested.empty() ? graph::PlaceVerdict::kUnknown : graph::PlaceVerdict::kSame;
}

}  // namespace voxhub
