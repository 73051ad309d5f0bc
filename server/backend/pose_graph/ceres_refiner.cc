#include "server/backend/pose_graph/ceres_refiner.h"

#include <ceres/loss_function.h>
#include <ceres/problem.h>
#include <ceres/sized_cost_function.h>
#include <ceres/solver.h>
#include <omp.h>

#include <Eigen/Cholesky>
#include <array>
#include <memory>

#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {
namespace {

template <int kDim, int kSize = SE<kDim>::kDof>
class ConstraintCost final : public ceres::SizedCostFunction<kSize, kSize, kSize> {
 public:
  ConstraintCost(const PoseGraph<kDim>& graph, const Constraint<kDim>& constraint)
      : graph_(graph), constraint_(constraint) {
    const Eigen::LDLT<Matrix> factor(constraint.information.template cast<double>());
    sqrt_information_ = factor.vectorD().cwiseMax(0).cwiseSqrt().asDiagonal() *
                        Matrix(factor.matrixU()) * (factor.transpositionsP() * Matrix::Identity());
  }

  bool Evaluate(const double* const* tangents, double* residuals,
                double** jacobians) const override {
    const std::array steps = {Pose::Retract(Tangent(tangents[0])),
                              Pose::Retract(Tangent(tangents[1]))};
    const LinearConstraint linear(constraint_, graph_.poses[constraint_.from] * steps[0],
                                  graph_.poses[constraint_.to] * steps[1]);
    Tangent::Map(residuals) = sqrt_information_ * linear.error;
    for (int end = 0; jacobians != nullptr && end < 2; ++end) {
      if (jacobians[end] == nullptr) continue;
      const auto J_pose = (sqrt_information_ * (end == 0 ? linear.J_from : linear.J_to)).eval();
      // This maps a tangent vector of the moved pose to a change of the variable.
      Eigen::Map<Eigen::Matrix<double, kSize, kSize, Eigen::RowMajor>>(jacobians[end])
          << J_pose.template leftCols<kDim>() * steps[end].rotation.inverse().matrix(),
          J_pose.template rightCols<Pose::kRotationDof>() *
              SO<kDim>::RightJacobian(Tangent(tangents[end]).template tail<Pose::kRotationDof>());
    }
    return true;
  }

 private:
  using Pose = SE<kDim>;
  using Matrix = typename Pose::Matrix;
  using Tangent = typename Pose::Tangent;

  const PoseGraph<kDim>& graph_;
  const Constraint<kDim>& constraint_;
  Matrix sqrt_information_;
};

ceres::Problem::Options ProblemOptions() {
  ceres::Problem::Options options;
  options.loss_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  options.disable_all_safety_checks = true;
  return options;
}

}  // namespace

// A node's variable is its tangent vector from where the graph has it.
template <int kDim>
int RefineByCeres(PoseGraph<kDim>& graph, const SpanningForest& forest, LoopCost loop_cost) {
  constexpr int kMaxIterations = 100;
  std::vector<typename SE<kDim>::Tangent> tangents(graph.poses.size(), SE<kDim>::Tangent::Zero());
  ceres::CauchyLoss loop_loss(std::sqrt(kMaxChiSquare<kDim> / 2));
  ceres::Problem problem(ProblemOptions());
  for (int node = 0; node < std::ssize(tangents); ++node) {
    problem.AddParameterBlock(tangents[node].data(), SE<kDim>::kDof);
    if (forest.nodes[node].parent < 0) problem.SetParameterBlockConstant(tangents[node].data());
  }
  for (const Constraint<kDim>& constraint : graph.constraints) {
    if (!constraint.is_active()) continue;
    const bool robust =
        loop_cost == LoopCost::kRobust && constraint.status != ConstraintStatus::kCertain;
    problem.AddResidualBlock(new ConstraintCost<kDim>(graph, constraint),
                             robust ? &loop_loss : nullptr, tangents[constraint.from].data(),
                             tangents[constraint.to].data());
  }

  // CHOLMOD would start four spinning threads, which slow it and take the cores from the robots.
  omp_set_max_active_levels(0);
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  options.max_num_iterations = kMaxIterations;
  options.function_tolerance = 1e-4;
  // The weakest modes of a long chain are far weaker than any one constraint, and damping would
  // freeze them. So it starts as Gauss-Newton.
  options.initial_trust_region_radius = 1e12;
  options.logging_type = ceres::SILENT;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  for (size_t node = 0; node < tangents.size(); ++node)
    graph.poses[node] = graph.poses[node] * SE<kDim>::Retract(tangents[node]);
  return static_cast<int>(summary.iterations.size());
}

template int RefineByCeres(PoseGraph<2>&, const SpanningForest&, LoopCost);
template int RefineByCeres(PoseGraph<3>&, const SpanningForest&, LoopCost);

}  // namespace voxhub::graph
