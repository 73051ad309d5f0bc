#include "server/backend/pose_graph/loop_consistency.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "server/backend/pose_graph/spanning_tree_covariance.h"

namespace voxhub::graph {
namespace {

// Two false loops agree by chance now and then, but three hardly ever.
constexpr size_t kMinCluster = 3;
// Loops belong together if the ways between their ends turn by no more than this variance, or by
// no more than that of so many of their own kind.
constexpr double kClusterRotationVariance = 0.02 * 0.02;
constexpr double kClusterConstraints = 12;
// Beyond this variance the covariance of a way, which is linear, tells nothing.
constexpr double kMaxRotationVariance = 0.3 * 0.3;

template <int kDim>
class ConsistencyChecker {
 public:
  explicit ConsistencyChecker(const PoseGraph<kDim>& graph)
      : graph_(graph), tree_(graph, SpanningForest::OfCertainConstraints(graph, graph.fixed)) {}

  std::vector<bool> Classify() const {
    std::vector<bool> is_consistent(graph_.constraints.size());
    std::vector<Loop> plausible;
    for (int i = 0; i < std::ssize(graph_.constraints); ++i) {
      if (graph_.constraints[i].status != ConstraintStatus::kAccepted) continue;
      if (const Loop loop = LoopOf(i); IsPlausible(loop, tree_)) plausible.push_back(loop);
    }
    std::vector<Cluster> clusters = FormClusters(std::move(plausible));
    std::erase_if(clusters, [](const Cluster& cluster) { return cluster.size() < kMinCluster; });
    std::ranges::stable_sort(clusters, std::greater<>(), &Cluster::size);

    std::vector<const Cluster*> accepted;
    for (const Cluster& cluster : clusters) {
      const auto contradicts = [&](const Cluster* larger) { return Contradict(cluster, *larger); };
      const bool wins = std::ranges::none_of(accepted, contradicts);
      if (wins) accepted.push_back(&cluster);
      for (const Loop& loop : cluster) is_consistent[loop.constraint] = wins;
    }
    return is_consistent;
  }

  // By the cycles that neighbouring loops make.
  double NoiseScale() const {
    constexpr int kNeighbours = 10;
    constexpr size_t kMinCycles = 20;
    std::vector<Loop> loops;
    for (int i = 0; i < std::ssize(graph_.constraints); ++i) {
      if (graph_.constraints[i].status != ConstraintStatus::kCertain) loops.push_back(LoopOf(i));
    }
    SortByEnd(loops);
    std::vector<std::pair<double, double>> cycles;  // Turn variance, and chi-square.
    for (int i = 1; i < std::ssize(loops); ++i) {
      const auto variance = [&](const Loop& other) { return RotationVariance(other, loops[i]); };
      const Loop& nearest = *std::ranges::min_element(
          std::span(loops).first(i).last(std::min(i, kNeighbours)), {}, variance);
      if (std::isfinite(variance(nearest)))
        cycles.emplace_back(variance(nearest), CycleChiSquare(nearest, loops[i]));
    }
    if (cycles.size() < kMinCycles) return 1;
    // The shorter half, in which few are false.
    std::ranges::sort(cycles);
    cycles.resize(cycles.size() / 2);
    std::ranges::sort(cycles, {}, &std::pair<double, double>::second);
    return cycles[cycles.size() * 3 / 4].second / Pose::kDof;
  }

 private:
  using Pose = SE<kDim>;
  using Matrix = typename Pose::Matrix;

  // This is a constraint, inverted if need be so that it leads onward.
  struct Loop {
    int constraint = 0;
    int from = 0;
    int to = 0;
    Pose from_T_to;
    Matrix covariance;
    double rotation_variance = 0;
  };
  using Cluster = std::vector<Loop>;

  static Matrix TransformCovariance(const Pose& a_T_b, const Matrix& covariance) {
    const Matrix adjoint = a_T_b.Adjoint();
    return adjoint * covariance * adjoint.transpose();
  }

  void SortByEnd(std::vector<Loop>& loops) const {
    std::ranges::stable_sort(loops, {}, [this](const Loop& l) { return tree_.Rank(l.to); });
  }

  Loop LoopOf(int index) const {
    const Constraint<kDim>& constraint = graph_.constraints[index];
    Loop loop{index,
              constraint.from,
              constraint.to,
              constraint.from_T_to,
              CovarianceOf(constraint.information),
              Variances::Of(constraint).rotation};
    if (tree_.Rank(loop.from) > tree_.Rank(loop.to)) {
      std::swap(loop.from, loop.to);
      loop.covariance = TransformCovariance(loop.from_T_to, loop.covariance);
      loop.from_T_to = loop.from_T_to.inverse();
    }
    return loop;
  }

  static bool IsPlausible(const Loop& loop, const SpanningTreeCovariance<kDim>& tree) {
    if (!tree.Joined(loop.from, loop.to) ||
        tree.RotationVariance(loop.from, loop.to) > kMaxRotationVariance) {
      return true;
    }
    return ChiSquareOf(loop.from_T_to.Between(tree.Between(loop.from, loop.to)),
                       loop.covariance + kDriftAllowance * tree.Covariance(loop.from, loop.to)) <
           kMaxChiSquare<kDim>;
  }

  // Of the two ways that make a cycle with two loops.
  double RotationVariance(const Loop& a, const Loop& b) const {
    if (!tree_.Joined(a.from, b.from) || !tree_.Joined(a.to, b.to)) return INFINITY;
    return tree_.RotationVariance(a.from, b.from) + tree_.RotationVariance(a.to, b.to);
  }

  bool Agree(const Loop& a, const Loop& b) const {
    return CycleChiSquare(a, b) < kMaxChiSquare<kDim>;
  }

  // The chi-square of going from the start of `b` to its end by way of `a`.
  double CycleChiSquare(const Loop& a, const Loop& b) const {
    const Pose end_T_a = tree_.Between(b.to, a.to);
    const Matrix ways =
        TransformCovariance(end_T_a * a.from_T_to.inverse(), tree_.Covariance(b.from, a.from)) +
        tree_.Covariance(a.to, b.to);
    return ChiSquareOf(
        b.from_T_to.Between(tree_.Between(b.from, a.from) * a.from_T_to * end_T_a.inverse()),
        b.covariance + TransformCovariance(end_T_a, a.covariance) + kDriftAllowance * ways);
  }

  std::vector<Cluster> FormClusters(std::vector<Loop> loops) const {
    SortByEnd(loops);
    std::vector<Cluster> clusters;
    for (const Loop& loop : loops) {
      const double reach = std::clamp(kClusterConstraints * loop.rotation_variance,
                                      kClusterRotationVariance, kMaxRotationVariance);
      const auto own =
          std::find_if(clusters.rbegin(), clusters.rend(), [&](const Cluster& cluster) {
            return RotationVariance(cluster.back(), loop) < reach && Agree(cluster.back(), loop);
          });
      (own == clusters.rend() ? clusters.emplace_back() : *own).push_back(loop);
    }
    return clusters;
  }

  // By the pair of their members that make the most telling cycle.
  bool Contradict(const Cluster& a, const Cluster& b) const {
    const auto representatives = [](const Cluster& p) {
      return std::array{&p.front(), &p[p.size() / 2], &p.back()};
    };
    double least = kMaxRotationVariance;
    std::pair<const Loop*, const Loop*> best;
    for (const Loop* one : representatives(a)) {
      for (const Loop* other : representatives(b)) {
        if (const double variance = RotationVariance(*one, *other); variance < least) {
          least = variance;
          best = {one, other};
        }
      }
    }
    return best.first != nullptr && !Agree(*best.first, *best.second);
  }

  const PoseGraph<kDim>& graph_;
  const SpanningTreeCovariance<kDim> tree_;
};

}  // namespace

template <int kDim>
std::vector<bool> CheckLoopConsistency(const PoseGraph<kDim>& graph) {
  return ConsistencyChecker<kDim>(graph).Classify();
}

template <int kDim>
double NoiseScale(const PoseGraph<kDim>& graph) {
  return ConsistencyChecker<kDim>(graph).NoiseScale();
}

template double NoiseScale(const PoseGraph<2>&);
template double NoiseScale(const PoseGraph<3>&);
template std::vector<bool> CheckLoopConsistency(const PoseGraph<2>&);
template std::vector<bool> CheckLoopConsistency(const PoseGraph<3>&);

}  // namespace voxhub::graph
