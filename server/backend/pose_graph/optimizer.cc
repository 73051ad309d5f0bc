#include "server/backend/pose_graph/optimizer.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "server/backend/pose_graph/ceres_refiner.h"
#include "server/backend/pose_graph/graph_seidel.h"
#include "server/backend/pose_graph/loop_consistency.h"
#include "server/backend/pose_graph/loop_gating.h"
#include "server/backend/pose_graph/poress.h"

namespace voxhub::graph {
namespace {

template <int kDim>
bool FitsCeres(const PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  return graph.poses.size() + graph.constraints.size() <= options.max_ceres_size;
}

// Runs POReSS on the constraints for whose index `fresh` holds. The others keep the shape that the
// poses give them.
template <int kDim>
SpanningForest CloseLoops(PoseGraph<kDim>& graph, absl::FunctionRef<bool(int)> fresh,
                          SpanningForest forest, bool rotations_only) {
  std::vector<SE<kDim>>& poses = graph.poses;
  std::vector<bool> in_forest(graph.constraints.size());
  for (size_t i = forest.order.size(); i-- > 0;) {
    const int node = forest.order[i];
    const auto [parent, constraint, depth, root] = forest.nodes[node];
    if (parent < 0) continue;
    in_forest[constraint] = true;
    poses[node] =
        fresh(constraint) ? forest.ParentFromNode(graph, node) : poses[parent].Between(poses[node]);
  }
  for (const int node : forest.order) {
    if (forest.nodes[node].parent >= 0)
      poses[node] = poses[forest.nodes[node].parent] * poses[node];
    poses[node].rotation = poses[node].rotation.normalized();
  }
  std::vector<int> loops;
  for (int i = 0; i < std::ssize(graph.constraints); ++i) {
    if (graph.constraints[i].is_active() && !in_forest[i] && fresh(i)) loops.push_back(i);
  }
  Poress<kDim> descent(graph, forest, loops);
  descent.CloseRotations();
  if (!rotations_only) descent.ClosePoses();
  return forest;
}

// With the rotations right the rest is all but linear, and Ceres is the quicker at that.
template <int kDim>
SpanningForest CloseAllLoops(PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  return CloseLoops(
      graph, [](int) { return true; }, SpanningForest::Of(graph, [](int) { return false; }),
      FitsCeres(graph, options));
}

template <int kDim>
OptimizerSummary Refine(PoseGraph<kDim>& graph, const SpanningForest& forest, LoopCost loop_cost,
                        const OptimizerOptions& options) {
  if (FitsCeres(graph, options)) return {true, RefineByCeres(graph, forest, loop_cost)};
  return {false, RefineByGraphSeidel(graph, forest)};
}

template <int kDim>
bool Fits(const PoseGraph<kDim>& graph, const Constraint<kDim>& constraint) {
  return ChiSquare(graph, constraint) < kMaxChiSquare<kDim>;
}

// Returns whether any active loop did not fit.
template <int kDim>
bool RejectOutliers(PoseGraph<kDim>& graph) {
  bool any = false;
  for (Constraint<kDim>& constraint : graph.constraints) {
    if (constraint.status != ConstraintStatus::kAccepted || Fits(graph, constraint)) continue;
    constraint.status = ConstraintStatus::kRejected;
    any = true;
  }
  return any;
}

template <int kDim, typename Measure>
std::pair<float, float> MedianAndLargest(const PoseGraph<kDim>& graph, const Measure& measure) {
  if (graph.constraints.empty()) return {};
  std::vector<float> values(graph.constraints.size());
  std::ranges::transform(graph.constraints, values.begin(), measure);
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return {*middle, std::ranges::max(values)};
}

// Returns whether some rotation error is more than any noise would give, and far more than most
// are.
template <int kDim>
bool AnyRotationOutlier(const PoseGraph<kDim>& graph) {
  constexpr float kMinRad = 0.5;
  constexpr float kMinRatio = 5;
  const auto [median, largest] =
      MedianAndLargest(graph, [&graph](const Constraint<kDim>& constraint) {
        return ResidualOf(graph, constraint).rotation.Log().norm();
      });
  return largest > std::max(kMinRad, kMinRatio * median);
}

// Returns whether some constraint is far worse than its information allows, and than the others
// are.
template <int kDim>
bool AnyOutlier(const PoseGraph<kDim>& graph) {
  const auto [median, largest] = MedianAndLargest(
      graph, [&graph](const Constraint<kDim>& constraint) { return ChiSquare(graph, constraint); });
  return largest > kMaxChiSquare<kDim> * std::max(median, 1.0f);
}

// Builds the graph up again from its odometry. Fails if that leaves most loops out, since then the
// errors are too large to tell inliers from outliers.
template <int kDim>
std::optional<PoseGraph<kDim>> WithoutFalseLoops(const PoseGraph<kDim>& given,
                                                 const OptimizerOptions& options) {
  constexpr int kMaxRounds = 20;
  // Real errors have longer tails than Gaussian ones.
  constexpr double kMargin = 2;
  constexpr double kMinScale = 1e-6;
  PoseGraph<kDim> graph = given;
  const auto scale = static_cast<float>(std::max(kMargin * NoiseScale(graph), kMinScale));
  for (Constraint<kDim>& constraint : graph.constraints) constraint.information /= scale;
  GateLoops(graph);
  const auto accepted = [](const PoseGraph<kDim>& g) {
    return std::ranges::count(g.constraints, ConstraintStatus::kAccepted,
                              &Constraint<kDim>::status);
  };
  const SpanningForest forest = CloseAllLoops(graph, options);
  for (int round = 0; round < kMaxRounds; ++round) {
    Refine(graph, forest, LoopCost::kRobust, options);
    bool changed = RejectOutliers(graph);
    for (Constraint<kDim>& constraint : graph.constraints) {
      if (constraint.is_active() || !Fits(graph, constraint)) continue;
      constraint.status = ConstraintStatus::kAccepted;
      changed = true;
    }
    if (!changed && !AdmitNearLoops(graph)) break;
  }
  if (2 * accepted(graph) < accepted(given)) return std::nullopt;
  for (size_t i = 0; i < graph.constraints.size(); ++i)
    graph.constraints[i].information = given.constraints[i].information;
  return graph;
}

}  // namespace

template <int kDim>
OptimizerSummary Optimize(PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  // Real graphs have a few poor constraints. Outliers carry nearly all of the cost.
  constexpr double kMinGain = 5;
  std::vector<SE<kDim>> given = graph.poses;
  const double given_cost = ChiSquare(graph);
  const auto refined = [&options](PoseGraph<kDim>& g) {
    return Refine(g, SpanningForest::Of(g, [](int) { return false; }), LoopCost::kSquared, options);
  };

  const SpanningForest forest = CloseAllLoops(graph, options);
  // This is asked early, since false loops also make the matrix dense and the second stage slow.
  const bool rotation_outlier = !options.trust_loops && AnyRotationOutlier(graph);
  if (auto gated = rotation_outlier ? WithoutFalseLoops(graph, options) : std::nullopt) {
    return refined(graph = *std::move(gated));
  }
  OptimizerSummary summary = Refine(graph, forest, LoopCost::kSquared, options);
  if (given_cost < ChiSquare(graph)) {
    graph.poses = std::move(given);
    summary = Refine(graph, forest, LoopCost::kSquared, options);
  }
  if (options.trust_loops || rotation_outlier || !AnyOutlier(graph)) return summary;
  auto gated = WithoutFalseLoops(graph, options);
  if (!gated || kMinGain * ChiSquare(*gated) > ChiSquare(graph)) return summary;
  return refined(graph = *std::move(gated));
}

template <int kDim>
void CloseNewLoops(PoseGraph<kDim>& graph, const std::vector<bool>& is_new) {
  const auto is_fresh = [&is_new](int constraint) { return is_new[constraint]; };
  Refine(graph, CloseLoops(graph, is_fresh, SpanningForest::Of(graph, is_fresh), false),
         LoopCost::kRobust, {});
}

template <int kDim>
void OptimizeLocally(PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  Refine(graph, SpanningForest::Of(graph, [](int) { return false; }), LoopCost::kRobust, options);
}

template OptimizerSummary Optimize(PoseGraph<2>&, const OptimizerOptions&);
template OptimizerSummary Optimize(PoseGraph<3>&, const OptimizerOptions&);
template void CloseNewLoops(PoseGraph<3>&, const std::vector<bool>&);
template void OptimizeLocally(PoseGraph<3>&, const OptimizerOptions&);

}  // namespace voxhub::graph
