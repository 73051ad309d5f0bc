#include "server/backend/pose_graph/ceres_refiner.h"

#include <ceres/sized_cost_function.h>
#include <ceres/solver.h>
#include <omp.h>

#include <Eigen/Cholesky>
#include <array>
#include <memory>

#include "server/backend/pose_graph/ceres_problem.h"
#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {
namespace {

// In the plane, g2o measures a link's error in the frame that it starts in, and GTSAM in the one
// halfway round its turn. That matters only where the information is a knife's edge. Such a link
// costs the mean of the two, so that the result is good by either measure.
bool IsKnifeEdge(const Link<2>& link) {
  constexpr double kMaxCondition = 1e3;
  const Eigen::Matrix2d block = link.information.topLeftCorner<2, 2>().cast<double>();
  return block.trace() * block.trace() > kMaxCondition * block.determinant();
}

template <int kDim, bool kKnifeEdge = false, int kSize = Rigid<kDim>::kFreedoms,
          int kRows = kKnifeEdge ? 2 * kSize : kSize>
class LinkCost final : public ceres::SizedCostFunction<kRows, kSize, kSize> {
 public:
  LinkCost(const PoseGraph<kDim>& graph, const Link<kDim>& link) : graph_(graph), link_(link) {
    const Eigen::LDLT<Matrix> factor(link.information.template cast<double>());
    whitener_ = factor.vectorD().cwiseMax(0).cwiseSqrt().asDiagonal() * Matrix(factor.matrixU()) *
                (factor.transpositionsP() * Matrix::Identity());
  }

  bool Evaluate(const double* const* motions, double* residuals, double** slopes) const override {
    const std::array steps = {Pose::Of(Motion(motions[0])), Pose::Of(Motion(motions[1]))};
    const LinearLink linear(link_, graph_.poses[link_.from] * steps[0],
                            graph_.poses[link_.to] * steps[1]);
    const Motion& error = linear.error;
    Eigen::Map<Eigen::Matrix<double, kRows, 1>> residual(residuals);
    Eigen::Matrix<double, kRows, kSize> by_error;
    residual.template head<kSize>() = whitener_ * error;
    by_error.template topRows<kSize>() = whitener_;
    if constexpr (kKnifeEdge) {
      const Matrix turn = Matrix{{0, error[2], error[1]}, {-error[2], 0, -error[0]}, {0, 0, 0}} / 2;
      by_error.template bottomRows<kSize>() = whitener_ * (Matrix::Identity() + turn);
      residual.template tail<kSize>() = whitener_ * (error + turn * error / 2);
      by_error *= std::sqrt(0.5);
      residual *= std::sqrt(0.5);
    }
    for (int end = 0; slopes != nullptr && end < 2; ++end) {
      if (slopes[end] == nullptr) continue;
      const auto by_pose = (by_error * (end == 0 ? linear.by_from : linear.by_to)).eval();
      // From a small motion of the moved pose to a change of the variable.
      Eigen::Map<Eigen::Matrix<double, kRows, kSize, Eigen::RowMajor>>(slopes[end])
          << by_pose.template leftCols<kDim>() * steps[end].rotation.inverse().matrix(),
          by_pose.template rightCols<Pose::kTurns>() *
              Rotation<kDim>::ExpDerivative(Motion(motions[end]).template tail<Pose::kTurns>());
    }
    return true;
  }

 private:
  using Pose = Rigid<kDim>;
  using Matrix = typename Pose::Matrix;
  using Motion = typename Pose::Motion;

  const PoseGraph<kDim>& graph_;
  const Link<kDim>& link_;
  Matrix whitener_;
};

template <int kDim>
ceres::CostFunction* NewCost(const PoseGraph<kDim>& graph, const Link<kDim>& link) {
  if constexpr (kDim == 2) {
    if (IsKnifeEdge(link)) return new LinkCost<2, true>(graph, link);
  }
  return new LinkCost<kDim>(graph, link);
}

ceres::Problem::Options ProblemOptions() {
  ceres::Problem::Options options;
  options.loss_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  options.disable_all_safety_checks = true;
  return options;
}

}  // namespace

template <int kDim>
CeresProblem<kDim>::CeresProblem(PoseGraph<kDim>& graph, const SpanningForest& forest,
                                 LoopCost loop_cost)
    : graph_(graph),
      motions_(graph.poses.size(), Rigid<kDim>::Motion::Zero()),
      loop_loss_(std::sqrt(kMaxChiSquare<kDim> / 2)),
      problem_(ProblemOptions()) {
  for (int node = 0; node < std::ssize(motions_); ++node) {
    problem_.AddParameterBlock(MotionOf(node), Rigid<kDim>::kFreedoms);
    if (forest.nodes[node].parent < 0) problem_.SetParameterBlockConstant(MotionOf(node));
  }
  for (const Link<kDim>& link : graph.links) {
    if (!link.in_force()) continue;
    const bool robust = loop_cost == LoopCost::kRobust && link.trust != Trust::kSure;
    problem_.AddResidualBlock(NewCost(graph, link), robust ? &loop_loss_ : nullptr,
                              MotionOf(link.from), MotionOf(link.to));
  }
}

template <int kDim>
int CeresProblem<kDim>::Solve(int max_iterations, std::span<Eigen::Vector3d> points) {
  // CHOLMOD would start four spinning threads, which slow it and take the cores from the robots.
  omp_set_max_active_levels(0);
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  if (!points.empty()) {
    options.linear_solver_type = ceres::SPARSE_SCHUR;
    options.linear_solver_ordering = std::make_shared<ceres::ParameterBlockOrdering>();
    std::vector<double*> variables;
    problem_.GetParameterBlocks(&variables);
    for (double* variable : variables)
      options.linear_solver_ordering->AddElementToGroup(variable, 1);
    for (Eigen::Vector3d& point : points)
      options.linear_solver_ordering->AddElementToGroup(point.data(), 0);
  }
  options.max_num_iterations = max_iterations;
  options.function_tolerance = 1e-4;
  // The softest bends of a long chain are far softer than any one link, and damping would freeze
  // them. So it starts as Gauss-Newton.
  options.initial_trust_region_radius = 1e12;
  options.logging_type = ceres::SILENT;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem_, &summary);
  for (size_t node = 0; node < motions_.size(); ++node) {
    graph_.poses[node] = graph_.poses[node] * Rigid<kDim>::Of(motions_[node]);
    motions_[node].setZero();
  }
  return static_cast<int>(summary.iterations.size());
}

template <int kDim>
int RefineByCeres(PoseGraph<kDim>& graph, const SpanningForest& forest, LoopCost loop_cost) {
  constexpr int kMaxIterations = 100;
  return CeresProblem<kDim>(graph, forest, loop_cost).Solve(kMaxIterations);
}

template class CeresProblem<3>;
template int RefineByCeres(PoseGraph<2>&, const SpanningForest&, LoopCost);
template int RefineByCeres(PoseGraph<3>&, const SpanningForest&, LoopCost);

}  // namespace voxhub::graph
