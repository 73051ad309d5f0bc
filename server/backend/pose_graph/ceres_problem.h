// A pose graph as a problem for Ceres. Only source files that use Ceres include this.
#pragma once

#include <ceres/loss_function.h>
#include <ceres/problem.h>

#include <span>
#include <vector>

#include "server/backend/pose_graph/ceres_refiner.h"

namespace voxhub::graph {

template <int kDim>
class CeresProblem {
 public:
  // The problem has the active constraints. The roots of `forest` are held fixed.
  CeresProblem(PoseGraph<kDim>& graph, const SpanningForest& forest, LoopCost loop_cost);

  // For further terms. A node's variable is its SE::Tangent from where the graph has it.
  ceres::Problem& problem() { return problem_; }
  double* TangentOf(int node) { return tangents_[node].data(); }

  // Moves the poses of the graph, and returns the number of iterations. `points` are the
  // further variables, of which no term has two.
  int Solve(int max_iterations, std::span<Eigen::Vector3d> points = {});

 private:
  PoseGraph<kDim>& graph_;
  std::vector<typename SE<kDim>::Tangent> tangents_;
  ceres::CauchyLoss loop_loss_;
  ceres::Problem problem_;
};

}  // namespace voxhub::graph
