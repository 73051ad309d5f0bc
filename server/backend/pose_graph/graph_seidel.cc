#include "server/backend/pose_graph/graph_seidel.h"

#include <Eigen/Cholesky>

#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {
namespace {

// Takes a step of Gauss-Newton for one node, and returns by how much the cost should fall.
template <int kDim>
double Relax(PoseGraph<kDim>& graph, std::span<const int32_t> constraints, int node) {
  // Overshooting speeds up the spread of a correction. It must stay below 2.
  constexpr double kOvershoot = 1.7;
  using Pose = SE<kDim>;
  auto hessian = Pose::Matrix::Zero().eval();
  auto gradient = Pose::Tangent::Zero().eval();
  for (const int index : constraints) {
    const Constraint<kDim>& constraint = graph.constraints[index];
    const LinearConstraint linear(constraint, graph.poses[constraint.from],
                                  graph.poses[constraint.to]);
    const typename Pose::Matrix& jacobian = constraint.to == node ? linear.J_to : linear.J_from;
    const typename Pose::Matrix weighted =
        constraint.information.template cast<double>() * jacobian;
    hessian.noalias() += jacobian.transpose() * weighted;
    gradient.noalias() += weighted.transpose() * linear.error;
  }
  const Eigen::LLT<typename Pose::Matrix> factor(hessian);
  if (factor.info() != Eigen::Success) return 0;
  const typename Pose::Tangent step = factor.solve(-gradient);
  graph.poses[node] = graph.poses[node] * Pose::Retract(kOvershoot * step);
  return -step.dot(gradient) * kOvershoot * (2 - kOvershoot);
}

}  // namespace

template <int kDim>
int RefineByGraphSeidel(PoseGraph<kDim>& graph, const SpanningForest& forest) {
  constexpr int kMaxSweeps = 200;
  constexpr double kSettledShare = 1e-3;
  // This is in chi-square for each constraint. Noise alone gives a constraint about one.
  constexpr double kNegligibleGain = 1e-6;
  const Adjacency adjacency(graph, [&](int i) { return graph.constraints[i].is_active(); });
  double cost = ChiSquare(graph);
  for (int sweep = 1;; ++sweep) {
    double gain = 0;
    for (int node = 0; node < std::ssize(graph.poses); ++node) {
      if (forest.nodes[node].parent >= 0) gain += Relax(graph, adjacency.ConstraintsAt(node), node);
    }
    if (gain <= kSettledShare * cost + kNegligibleGain * graph.constraints.size() ||
        sweep == kMaxSweeps)
      return sweep;
    cost = ChiSquare(graph);
  }
}

template int RefineByGraphSeidel(PoseGraph<2>&, const SpanningForest&);
template int RefineByGraphSeidel(PoseGraph<3>&, const SpanningForest&);

}  // namespace voxhub::graph
