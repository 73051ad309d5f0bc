#include "server/backend/pose_graph/loop_admission.h"

#include <algorithm>
#include <vector>

#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/pose_graph/loop_clusters.h"
#include "server/backend/pose_graph/subgraph.h"

namespace voxhub::graph {
namespace {

using enum ConstraintStatus;
using Ids = std::vector<ConstraintId>;

// Two false loops agree by chance now and then, but three hardly ever.
constexpr size_t kMinSources = 3;
// The ends of a cluster's loops are this well known against each other: some 40 m of good tracking.
constexpr double kClusterVarianceM2 = 0.01;
// It takes this many views to overrule odometry that no camera checked, and more to throw it away.
constexpr size_t kMinViewsOfSlip = 4;
constexpr size_t kMinViewsOfKidnap = 20;
// In a large map, loops that no odometry bounds need this many.
constexpr size_t kMinViewsInLargeMap = 5;
// Places look alike over a corridor's length, but not over this many views, or 20 m.
constexpr size_t kMinViewsOfConfirmedJoin = 40;

// Returns whether the evidence for one place is clearly more than that for all others.
bool Dominates(size_t views, size_t rival_views) {
  return rival_views == 0 || 2 * views >= 3 * rival_views + 2 * kMinSources;
}

class Admission {
 public:
  Admission(MapGraph& graph, const PlaceCheck& check) : graph_(graph), check_(check) {}

  Closure Admit(Ids loops) {
    RejectVetoed(loops);
    AcceptThoseThatFit(loops);
    // The loops of one keyframe or place mostly share a cluster, which is judged once.
    for (const ConstraintId& id : loops) {
      if (graph_.pending().contains(id) && !judged_.contains(id))
        Judge(graph_.constraints().at(id));
    }
    if (!closure_.is_local)
      AcceptThoseThatFit(Ids(graph_.pending().begin(), graph_.pending().end()));
    return std::move(closure_);
  }

  Closure Reject(std::span<const ConstraintId> loops, ConstraintStatus status) {
    Withdraw(loops, status);
    return std::move(closure_);
  }

 private:
  bool Fits(const ConstraintId& id) const {
    return ChiSquareIn(graph_, graph_.constraints().at(id)) < kMaxChiSquare<3>;
  }

  bool IsWithinComponent(const ConstraintId& id) const {
    return components_.at(graph_.TrajectoryOf(id.from)) ==
           components_.at(graph_.TrajectoryOf(id.to));
  }

  // The search would soon find the loops of the neighbouring keyframes.
  void RejectVetoed(Ids& loops) {
    if (!graph_.has_vetoes()) return;
    std::erase_if(loops, [this](const ConstraintId& id) {
      if (ClusterOf(graph_, graph_.constraints().at(id), kVetoed).empty()) return false;
      graph_.SetStatus(id, kRejected);
      return true;
    });
  }

  // A lone loop that fits does no harm.
  void AcceptThoseThatFit(std::span<const ConstraintId> loops) {
    // One that fits this well would move nothing that matters.
    constexpr double kIdleChiSquare = 6;
    Ids pulling;
    for (const ConstraintId& id : loops) {
      if (!IsWithinComponent(id) || !Fits(id)) continue;
      graph_.SetStatus(id, kAccepted);
      if (ChiSquareIn(graph_, graph_.constraints().at(id)) > kIdleChiSquare) pulling.push_back(id);
    }
    if (!pulling.empty()) closure_.solved.merge(SolveNear(graph_, pulling));
  }

  void Judge(const ConstraintRecord loop) {
    const Ids cluster = CompareLoops(graph_, loop, kPending, {kClusterVarianceM2}).agreeing;
    judged_.insert(cluster.begin(), cluster.end());
    if (CountSources(cluster) < kMinSources) return;
    if (!IsWithinComponent(loop.id)) return TryJoin(loop, cluster);
    const ShortestPaths paths(graph_, loop.id.from, {.goal = loop.id.to});
    if (!paths.Reaches(loop.id.to)) return TryJoin(loop, cluster);
    const Ids cycle = paths.PathTo(loop.id.to);
    const Matrix6d& drift = paths.CovarianceTo(loop.id.to);
    const Slip slip = SlipAlong(cycle);
    const double drift_chi_square = DriftChiSquare(graph_, loop, drift);
    const double slip_chi_square = DriftChiSquare(graph_, loop, drift + slip.covariance);
    const bool is_drift = IsPlausible(loop, drift);
    // Slip is rare, so it has to explain the loop this much better than drift does. Its gate is
    // narrower too, since its model is generous already.
    constexpr double kSlipPenalty = 4;
    const bool is_slip =
        slip_chi_square + kSlipPenalty < drift_chi_square && slip_chi_square < kMaxChiSquare<3> / 2;
    if (!is_drift && TryReplacing(loop, cluster, cycle)) return;
    const size_t views = CountViews(graph_, cluster);
    const bool is_kidnap = slip.dead_reckoned.size() == 1 && views >= kMinViewsOfKidnap;
    if (!(is_drift || is_slip || is_kidnap) || (IsFar(loop) && !IsSamePlace(loop, cluster))) return;
    if (is_slip && (is_drift || views >= kMinViewsOfSlip)) {
      SetStatus(WithParallels(slip.unchecked), kSlipped);
      Close(cluster, cycle, slip_chi_square);
    } else if (is_drift) {
      Close(cluster, cycle, drift_chi_square);
    } else if (is_kidnap) {
      SetStatus(WithParallels(slip.dead_reckoned), kRejected);
      Close(cluster, cycle, 0);
    }
  }

  bool IsPlausible(const ConstraintRecord& loop, const Matrix6d& drift) const {
    // Beyond this variance the covariance of a path, which is linear, tells nothing.
    constexpr double kMaxRotationVariance = 0.5 * 0.5;
    return drift.diagonal().tail<3>().mean() > kMaxRotationVariance ||
           DriftChiSquare(graph_, loop, drift) < kMaxChiSquare<3>;
  }

  // Returns whether a loop would move its end as far as a place that merely looks the same can be.
  bool IsFar(const ConstraintRecord& loop) const {
    constexpr double kMinAliasM = 1.2;
    return ((graph_.poses().at(loop.id.from) * loop.from_T_to).translation() -
            graph_.poses().at(loop.id.to).translation())
               .norm() > kMinAliasM;
  }

  // Returns whether the surfaces around a cluster bear it out. It is rejected if they contradict
  // it.
  bool IsSamePlace(const ConstraintRecord& loop, const Ids& cluster) {
    const bool is_large = IsLargeMap(graph_);
    if (is_large && CountViews(graph_, cluster) < kMinViewsInLargeMap) return false;
    const PlaceVerdict verdict = check_(cluster);
    if (verdict != PlaceVerdict::kDifferent) return verdict == PlaceVerdict::kSame || !is_large;
    Ids support = CompareLoops(graph_, loop, kRejected, {kClusterVarianceM2}).agreeing;
    support.insert(support.end(), cluster.begin(), cluster.end());
    if (CountViews(graph_, support) >= kMinViewsOfConfirmedJoin) return true;
    SetStatus(cluster, kRejected);
    return false;
  }

  // Between components there is no odometry to test against, so no other place may explain the
  // loops.
  void TryJoin(const ConstraintRecord& loop, const Ids& cluster) {
    if (!IsSamePlace(loop, cluster)) return;
    const LoopsAround pending = CompareLoops(graph_, loop, kPending, {});
    if (Dominates(CountViews(graph_, pending.agreeing),
                  CountViewsOfBestPlace(graph_, pending.disagreeing)))
      Close(cluster, {}, 0);
  }

  // The cycle may be wrong because a loop on it is. Returns whether that is so, or may be.
  bool TryReplacing(const ConstraintRecord& loop, const Ids& cluster, const Ids& cycle) {
    constexpr int kMaxSuspects = 3;
    std::set<ConstraintId> tried;
    int suspect_count = 0;
    for (const ConstraintId& id : cycle) {
      if (id.kind != ConstraintKind::kLoop || tried.contains(id) ||
          graph_.constraints().at(id).status == kCertain)
        continue;
      if (++suspect_count > kMaxSuspects) break;
      const Ids suspects = ClusterOfActive(id);
      const std::set<ConstraintId> avoided(suspects.begin(), suspects.end());
      tried.insert(suspects.begin(), suspects.end());
      const size_t views = CountViews(graph_, cluster);
      const size_t suspect_views = CountViews(graph_, suspects);
      if (suspect_views >= kMinViewsOfConfirmedJoin || Dominates(suspect_views, views)) continue;
      const ShortestPaths paths(graph_, loop.id.from, {.goal = loop.id.to, .avoided = &avoided});
      const bool is_join = !paths.Reaches(loop.id.to);
      if (!is_join && (views <= suspect_views || !IsPlausibleAlong(loop, paths))) continue;
      if (IsFar(loop) && !IsSamePlace(loop, cluster)) return true;
      if (is_join) {
        // Two places now explain the join. It waits until one of them is ruled out.
        Withdraw(suspects, kPending);
        TryJoin(loop, cluster);
        return true;
      }
      SetStatus(cluster, kAccepted);
      Withdraw(suspects, kPending);
      return true;
    }
    return false;
  }

  Ids ClusterOfActive(const ConstraintId& id) const {
    const TrajectoryId from = graph_.TrajectoryOf(id.from);
    const TrajectoryId to = graph_.TrajectoryOf(id.to);
    return from != to ? graph_.LoopsBetween(from, to)
                      : ClusterOf(graph_, graph_.constraints().at(id), kAccepted);
  }

  // The suspects have bent the poses, so this goes by what the path's constraints say.
  bool IsPlausibleAlong(ConstraintRecord loop, const ShortestPaths& paths) const {
    Eigen::Isometry3d node_T_end = Eigen::Isometry3d::Identity();
    NodeId node = loop.id.to;
    for (const ConstraintId& id : paths.PathTo(loop.id.to)) {
      const Eigen::Isometry3d& from_T_to = graph_.constraints().at(id).from_T_to;
      node_T_end = (id.to == node ? from_T_to : from_T_to.inverse()) * node_T_end;
      node = id.to == node ? id.from : id.to;
    }
    loop.from_T_to = graph_.poses().at(loop.id.from).inverse() * graph_.poses().at(loop.id.to) *
                     node_T_end.inverse() * loop.from_T_to;
    return IsPlausible(loop, paths.CovarianceTo(loop.id.to));
  }

  // These are the constraints of a cycle whose odometry may have slipped unseen.
  struct Slip {
    Ids unchecked;
    Ids dead_reckoned;
    Matrix6d covariance = Matrix6d::Zero();  // This is in the map's frame.
  };

  Slip SlipAlong(const Ids& cycle) const {
    Slip slip;
    for (const ConstraintId& id : cycle) {
      const ConstraintRecord& constraint = graph_.constraints().at(id);
      const Matrix6d covariance = SlipCovariance(constraint);
      if (covariance.isZero(0)) continue;
      if (IsDeadReckoned(constraint)) slip.dead_reckoned.push_back(id);
      if (constraint.status != kCertain) continue;
      slip.covariance += TransformCovariance(graph_.poses().at(id.to), covariance);
      slip.unchecked.push_back(id);
    }
    return slip;
  }

  // A keyframe is tied both to the one before and to submaps, and a path takes only one of these.
  Ids WithParallels(const Ids& unchecked) const {
    std::set<NodeId> nodes;
    for (const ConstraintId& id : unchecked) {
      for (const NodeId end : {id.from, id.to}) {
        nodes.insert(end);
        for (const MapGraph::Edge& edge : graph_.EdgesAt(end)) {
          if (edge.id.kind == ConstraintKind::kSubmap) nodes.insert(edge.other);
        }
      }
    }
    Ids parallels;
    for (const NodeId node : nodes) {
      for (const MapGraph::Edge& edge : graph_.EdgesAt(node)) {
        if (edge.is_active && !SlipCovariance(graph_.constraints().at(edge.id)).isZero(0))
          parallels.push_back(edge.id);
      }
    }
    return parallels;
  }

  void Close(const Ids& cluster, const Ids& cycle, double drift_chi_square) {
    SetStatus(cluster, kAccepted);
    // The path's chi-square allowed for twice its covariance, and each loop has its own noise.
    const double expected_cost =
        2 * drift_chi_square + kMaxChiSquare<3> + 12 * static_cast<double>(cluster.size());
    closure_.solved.merge(SolveCycle(graph_, cluster, cycle, expected_cost));
    closure_.is_local = false;
    components_ = graph_.Components();
    Ids outliers = cluster;
    std::erase_if(outliers, [this](const ConstraintId& id) { return Fits(id); });
    if (outliers.size() == cluster.size()) return Withdraw(outliers, kRejected);
    if (outliers.empty()) return;
    SetStatus(outliers, kRejected);
    closure_.solved.merge(SolveNear(graph_, outliers));
  }

  void Withdraw(std::span<const ConstraintId> loops, ConstraintStatus status) {
    SetStatus(loops, status);
    const auto before = std::exchange(components_, graph_.Components());
    for (const ConstraintId& id : loops)
      closure_.withdrawn.insert(std::max(graph_.TrajectoryOf(id.from), graph_.TrajectoryOf(id.to)));
    for (const auto& [trajectory, component] : components_) {
      if (component == before.at(trajectory)) continue;
      closure_.withdrawn.insert(trajectory);
      if (trajectory == component)
        graph_.SetPose(NodeId::Of(trajectory), Eigen::Isometry3d::Identity());
    }
    graph_.EraseBundle(closure_.withdrawn);
    SolveFromScratch(graph_);
    for (const auto& [node, pose] : graph_.poses()) closure_.solved.insert(node);
    closure_.is_local = false;
  }

  void SetStatus(std::span<const ConstraintId> ids, ConstraintStatus status) {
    for (const ConstraintId& id : ids) graph_.SetStatus(id, status);
  }

  MapGraph& graph_;
  const PlaceCheck& check_;
  std::map<TrajectoryId, TrajectoryId> components_ = graph_.Components();
  std::set<ConstraintId> judged_;
  Closure closure_;
};

}  // namespace

Closure AdmitLoops(MapGraph& graph, std::span<const ConstraintId> loops, const PlaceCheck& check) {
  return Admission(graph, check).Admit({loops.begin(), loops.end()});
}

bool IsLargeMap(const MapGraph& graph) {
  constexpr ptrdiff_t kMaxSmallSubmaps = 6;
  return std::distance(graph.poses().lower_bound({NodeId::Kind::kSubmap}),
                       graph.poses().lower_bound({NodeId::Kind::kKeyframe})) > kMaxSmallSubmaps;
}

bool IsJoinConfirmed(const MapGraph& graph, TrajectoryId a, TrajectoryId b) {
  const Ids loops = graph.LoopsBetween(a, b);
  const auto is_by_hand = [&graph](const ConstraintId& id) {
    return graph.constraints().at(id).status == kCertain;
  };
  return std::ranges::any_of(loops, is_by_hand) ||
         CountViews(graph, loops) >= kMinViewsOfConfirmedJoin;
}

Ids ClusterOf(const MapGraph& graph, const ConstraintRecord& loop, ConstraintStatus status) {
  std::set<ConstraintId> loops;
  for (auto each = graph.constraints().lower_bound({ConstraintKind::kLoop});
       each != graph.constraints().end() && each->first.kind == ConstraintKind::kLoop; ++each)
    loops.insert(loops.end(), each->first);
  return CompareLoops(graph, loop, status,
                      {.max_variance_m2 = kClusterVarianceM2, .avoided = &loops})
      .agreeing;
}

Closure WithdrawLoops(MapGraph& graph, std::span<const ConstraintId> loops,
                      ConstraintStatus status) {
  return Admission(graph, {}).Reject(loops, status);
}

Closure RejectJoin(MapGraph& graph, TrajectoryId a, TrajectoryId b) {
  return WithdrawLoops(graph, graph.LoopsBetween(a, b), kRejected);
}

}  // namespace voxhub::graph
