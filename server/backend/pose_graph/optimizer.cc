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
  return graph.poses.size() + graph.links.size() <= options.max_ceres_size;
}

// The first stage, for the links for whose index `fresh` holds. The others keep the shape that the
// poses give them.
template <int kDim>
SpanningForest CloseLoops(PoseGraph<kDim>& graph, absl::FunctionRef<bool(int)> fresh,
                          SpanningForest forest, bool rotations_only) {
  std::vector<Rigid<kDim>>& poses = graph.poses;
  std::vector<bool> in_forest(graph.links.size());
  for (size_t i = forest.order.size(); i-- > 0;) {
    const int node = forest.order[i];
    const auto [parent, link, depth, root] = forest.nodes[node];
    if (parent < 0) continue;
    in_forest[link] = true;
    poses[node] = fresh(link) ? forest.ParentFromNode(graph, node) : poses[parent].To(poses[node]);
  }
  for (const int node : forest.order) {
    if (forest.nodes[node].parent >= 0)
      poses[node] = poses[forest.nodes[node].parent] * poses[node];
    poses[node].rotation = poses[node].rotation.normalized();
  }
  std::vector<int> loops;
  for (int i = 0; i < std::ssize(graph.links); ++i) {
    if (graph.links[i].in_force() && !in_forest[i] && fresh(i)) loops.push_back(i);
  }
  RelativeDescent<kDim> descent(graph, forest, loops);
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
bool Fits(const PoseGraph<kDim>& graph, const Link<kDim>& link) {
  return ChiSquare(graph, link) < kMaxChiSquare<kDim>;
}

// Returns whether any loop in force did not fit.
template <int kDim>
bool RefuteMisfits(PoseGraph<kDim>& graph) {
  bool any = false;
  for (Link<kDim>& link : graph.links) {
    if (link.trust != Trust::kAccepted || Fits(graph, link)) continue;
    link.trust = Trust::kRefuted;
    any = true;
  }
  return any;
}

template <int kDim, typename Measure>
std::pair<float, float> MedianAndLargest(const PoseGraph<kDim>& graph, const Measure& measure) {
  if (graph.links.empty()) return {};
  std::vector<float> values(graph.links.size());
  std::ranges::transform(graph.links, values.begin(), measure);
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return {*middle, std::ranges::max(values)};
}

// Whether some link is turned by more than any noise would do, and by far more than most are.
template <int kDim>
bool AnyTurnedAway(const PoseGraph<kDim>& graph) {
  constexpr float kMinRad = 0.5;
  constexpr float kMinRatio = 5;
  const auto [median, largest] = MedianAndLargest(graph, [&graph](const Link<kDim>& link) {
    return MissOf(graph, link).rotation.Log().norm();
  });
  return largest > std::max(kMinRad, kMinRatio * median);
}

// Whether some link is far worse than its information allows, and than the others are.
template <int kDim>
bool AnyStrained(const PoseGraph<kDim>& graph) {
  const auto [median, largest] =
      MedianAndLargest(graph, [&graph](const Link<kDim>& link) { return ChiSquare(graph, link); });
  return largest > kMaxChiSquare<kDim> * std::max(median, 1.0f);
}

// Builds the graph up again from its sure links. Fails if that leaves most loops out, since then
// the errors are too large to tell true ones from false.
template <int kDim>
std::optional<PoseGraph<kDim>> WithoutFalseLoops(const PoseGraph<kDim>& given,
                                                 const OptimizerOptions& options) {
  constexpr int kMaxRounds = 20;
  // Real errors have longer tails than Gaussian ones.
  constexpr double kMargin = 2;
  constexpr double kMinScale = 1e-6;
  PoseGraph<kDim> graph = given;
  const auto scale = static_cast<float>(std::max(kMargin * NoiseScale(graph), kMinScale));
  for (Link<kDim>& link : graph.links) link.information /= scale;
  SiftLoops(graph);
  const auto accepted = [](const PoseGraph<kDim>& g) {
    return std::ranges::count(g.links, Trust::kAccepted, &Link<kDim>::trust);
  };
  const SpanningForest forest = CloseAllLoops(graph, options);
  for (int round = 0; round < kMaxRounds; ++round) {
    Refine(graph, forest, LoopCost::kRobust, options);
    bool changed = RefuteMisfits(graph);
    for (Link<kDim>& link : graph.links) {
      if (link.in_force() || !Fits(graph, link)) continue;
      link.trust = Trust::kAccepted;
      changed = true;
    }
    if (!changed && !AdmitNearLoops(graph)) break;
  }
  if (2 * accepted(graph) < accepted(given)) return std::nullopt;
  for (size_t i = 0; i < graph.links.size(); ++i)
    graph.links[i].information = given.links[i].information;
  return graph;
}

}  // namespace

template <int kDim>
OptimizerSummary Optimize(PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  // Real graphs have a few poor links. False ones carry nearly all of the cost.
  constexpr double kMinGain = 5;
  std::vector<Rigid<kDim>> given = graph.poses;
  const double given_cost = ChiSquare(graph);
  const auto refined = [&options](PoseGraph<kDim>& g) {
    return Refine(g, SpanningForest::Of(g, [](int) { return false; }), LoopCost::kSquared, options);
  };

  const SpanningForest forest = CloseAllLoops(graph, options);
  // Asked early, since false loops also make the matrix dense and the second stage slow.
  const bool turned_away = !options.trust_loops && AnyTurnedAway(graph);
  if (auto sifted = turned_away ? WithoutFalseLoops(graph, options) : std::nullopt) {
    return refined(graph = *std::move(sifted));
  }
  OptimizerSummary summary = Refine(graph, forest, LoopCost::kSquared, options);
  if (given_cost < ChiSquare(graph)) {
    graph.poses = std::move(given);
    summary = Refine(graph, forest, LoopCost::kSquared, options);
  }
  if (options.trust_loops || turned_away || !AnyStrained(graph)) return summary;
  auto sifted = WithoutFalseLoops(graph, options);
  if (!sifted || kMinGain * ChiSquare(*sifted) > ChiSquare(graph)) return summary;
  return refined(graph = *std::move(sifted));
}

template <int kDim>
bool Reconsider(PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  // A new loop that fits this well would move nothing that matters.
  constexpr double kIdleChiSquare = Rigid<kDim>::kFreedoms;
  const std::vector<Verdict> verdicts = JudgeLoops(graph);
  bool overruled = false;
  for (size_t i = 0; i < verdicts.size(); ++i) {
    overruled |= graph.links[i].in_force() && verdicts[i] == Verdict::kOverruled;
  }
  std::vector<bool> fresh(graph.links.size());
  for (size_t i = 0; i < verdicts.size(); ++i) {
    Link<kDim>& link = graph.links[i];
    if (link.trust == Trust::kSure) continue;
    if (overruled && link.in_force()) link.trust = Trust::kDoubted;
    if (verdicts[i] == Verdict::kAbsurd) link.trust = Trust::kRefuted;
    if (link.in_force() || verdicts[i] >= Verdict::kOverruled) continue;
    // A lone loop that fits does no harm, unless the poses themselves are in doubt.
    if (verdicts[i] != Verdict::kBelieved && (overruled || !Fits(graph, link))) continue;
    link.trust = Trust::kAccepted;
    fresh[i] = ChiSquare(graph, link) > kIdleChiSquare;
  }
  if (!overruled && std::ranges::count(fresh, true) == 0) return false;

  const auto is_fresh = [&fresh](int link) -> bool { return fresh[link]; };
  Refine(graph,
         overruled ? CloseAllLoops(graph, options)
                   : CloseLoops(graph, is_fresh, SpanningForest::Of(graph, is_fresh), false),
         LoopCost::kRobust, options);
  if (RefuteMisfits(graph)) Polish(graph, options);
  return true;
}

template <int kDim>
void Polish(PoseGraph<kDim>& graph, const OptimizerOptions& options) {
  Refine(graph, SpanningForest::Of(graph, [](int) { return false; }), LoopCost::kRobust, options);
}

template OptimizerSummary Optimize(PoseGraph<2>&, const OptimizerOptions&);
template OptimizerSummary Optimize(PoseGraph<3>&, const OptimizerOptions&);
template bool Reconsider(PoseGraph<3>&, const OptimizerOptions&);
template void Polish(PoseGraph<3>&, const OptimizerOptions&);

}  // namespace voxhub::graph
