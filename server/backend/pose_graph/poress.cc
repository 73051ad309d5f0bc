#include "server/backend/pose_graph/poress.h"

#include <algorithm>

namespace voxhub::graph {
namespace {

// Steps along the forest. A graph with more work than this in a pass gets fewer sweeps.
constexpr int64_t kMaxStepsPerPass = 100'000'000;

// One loop at fixed poses. Motions are along the world's axes, and about the node that makes them.
template <int kDim, int kSize>
class LoopEquation {
 public:
  using Vector = Eigen::Matrix<double, kSize, 1>;

  LoopEquation(const PoseGraph<kDim>& graph, const SpanningForest& forest,
               std::span<const Variances> variances, const Constraint<kDim>& constraint)
      : poses_(graph.poses), forest_(forest), variances_(variances), constraint_(constraint) {
    const SE<kDim> wanted = poses_[constraint.from] * constraint.from_T_to;
    typename SE<kDim>::Tangent error;
    error << wanted.translation - poses_[constraint.to].translation,
        (wanted.rotation * poses_[constraint.to].rotation.inverse()).Log();
    error_ = error.template tail<kSize>();
    own_variance_ = Diagonal(Variances::Of(constraint));

    Matrix give = own_variance_.asDiagonal();
    forest_.Walk(constraint.from, constraint.to, [&](int node, double /*sign*/) {
      give.diagonal() += Diagonal(variances_[node]);
      if constexpr (kMoves) {
        const auto point_jacobian = PointJacobian(node);
        const auto swing = (double{variances_[node].rotation} * point_jacobian).eval();
        give.template topLeftCorner<kDim, kDim>() += swing * point_jacobian.transpose();
        give.template topRightCorner<kDim, kRotationDof>() += swing;
        give.template bottomLeftCorner<kRotationDof, kDim>() += swing.transpose();
      }
    });
    stiffness_ = give.inverse();
  }

  // Shares what is left of the error among the constraints of the loop, each by its variance and
  // its lever arm. That is the exact least-squares step for this loop alone, so it needs no
  // learning rate.
  void Relax(std::vector<Vector>& changes) {
    Vector left = error_ - own_variance_.cwiseProduct(force_);
    forest_.Walk(constraint_.from, constraint_.to, [&](int node, double sign) {
      left -= sign * changes[node];
      if constexpr (kMoves) {
        left.template head<kDim>() -=
            sign * PointJacobian(node) * changes[node].template tail<kRotationDof>();
      }
    });
    const Vector pull = stiffness_ * left;
    force_ += pull;
    forest_.Walk(constraint_.from, constraint_.to, [&](int node, double sign) {
      Vector torque = Vector::Zero();
      if constexpr (kMoves) {
        torque.template tail<kRotationDof>() =
            PointJacobian(node).transpose() * pull.template head<kDim>();
      }
      changes[node] += sign * Diagonal(variances_[node]).cwiseProduct(pull + torque);
    });
  }

 private:
  using Matrix = Eigen::Matrix<double, kSize, kSize>;
  static constexpr int kRotationDof = SE<kDim>::kRotationDof;
  static constexpr bool kMoves = kSize > kRotationDof;

  static Vector Diagonal(const Variances& variances) {
    Vector diagonal = Vector::Constant(variances.rotation);
    if constexpr (kMoves) diagonal.template head<kDim>().setConstant(variances.translation);
    return diagonal;
  }
  auto PointJacobian(int node) const {
    return SO<kDim>::PointJacobian(poses_[constraint_.to].translation - poses_[node].translation);
  }

  const std::vector<SE<kDim>>& poses_;
  const SpanningForest& forest_;
  std::span<const Variances> variances_;
  const Constraint<kDim>& constraint_;
  Vector error_;
  Vector own_variance_;
  Matrix stiffness_;
  Vector force_ = Vector::Zero();  // The Lagrange multiplier.
};

}  // namespace

template <int kDim>
Poress<kDim>::Poress(PoseGraph<kDim>& graph, const SpanningForest& forest,
                     std::span<const int> loops)
    : graph_(graph), forest_(forest), variances_(graph.poses.size()) {
  for (size_t node = 0; node < variances_.size(); ++node) {
    const int constraint = forest.nodes[node].constraint;
    if (constraint >= 0) variances_[node] = Variances::Of(graph.constraints[constraint]);
  }
  for (const int constraint : loops) {
    int64_t& length = loops_.emplace_back(Loop{constraint}).length;
    forest.Walk(graph.constraints[constraint].from, graph.constraints[constraint].to,
                [&](int, double) { ++length; });
  }
  std::ranges::stable_sort(loops_, {}, &Loop::length);
}

// Round a long loop the error may pass half a turn, and then points the wrong way. Short loops go
// first, and straighten the way of the long ones.
template <int kDim>
void Poress<kDim>::CloseRotations() {
  constexpr int kSweeps = 3;
  constexpr int kGrowth = 3;
  for (auto end = loops_.begin(); end != loops_.end();) {
    end = std::ranges::upper_bound(loops_, kGrowth * end->length, {}, &Loop::length);
    Pass<SE<kDim>::kRotationDof>({loops_.begin(), end}, kSweeps);
  }
}

template <int kDim>
void Poress<kDim>::ClosePoses() {
  constexpr int kSweeps = 30;
  constexpr int kMaxPasses = 10;
  // Each pass takes the one before for the truth, so it is repeated only for as long as the
  // curvature of the problem leaves some loop far from closed.
  const auto is_open = [this](const Loop& loop) {
    return ChiSquare(graph_, graph_.constraints[loop.constraint]) > kMaxChiSquare<kDim>;
  };
  for (int pass = 0; pass < kMaxPasses && !loops_.empty(); ++pass) {
    Pass<SE<kDim>::kDof>(loops_, kSweeps);
    if (std::ranges::none_of(loops_, is_open)) return;
  }
}

template <int kDim>
template <int kSize>
void Poress<kDim>::Pass(std::span<const Loop> loops, int max_sweeps) {
  std::vector<LoopEquation<kDim, kSize>> equations;
  equations.reserve(loops.size());
  int64_t steps = 1;
  for (const Loop& loop : loops) {
    equations.emplace_back(graph_, forest_, variances_, graph_.constraints[loop.constraint]);
    steps += loop.length;
  }
  using Vector = Eigen::Matrix<double, kSize, 1>;
  std::vector<Vector> changes(graph_.poses.size(), Vector::Zero());
  const int64_t sweeps =
      loops.size() == 1 ? 1 : std::clamp<int64_t>(kMaxStepsPerPass / steps, 1, max_sweeps);
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    for (auto& equation : equations) equation.Relax(changes);
  }
  Apply(changes);
}

template <int kDim>
template <int kSize>
void Poress<kDim>::Apply(const std::vector<Eigen::Matrix<double, kSize, 1>>& changes) {
  std::vector<SE<kDim>>& poses = graph_.poses;
  // Into the relative state, children first, and back.
  for (size_t i = forest_.order.size(); i-- > 0;) {
    const int node = forest_.order[i];
    const int parent = forest_.nodes[node].parent;
    if (parent < 0) continue;
    auto tangent = SE<kDim>::Tangent::Zero().eval();
    tangent.template tail<kSize>() = changes[node];
    const SE<kDim> change = SE<kDim>::Retract(tangent);
    poses[node] = poses[parent].Between(
        {poses[node].translation + change.translation, change.rotation * poses[node].rotation});
  }
  for (const int node : forest_.order) {
    if (forest_.nodes[node].parent < 0) continue;
    poses[node] = poses[forest_.nodes[node].parent] * poses[node];
    poses[node].rotation = poses[node].rotation.normalized();
  }
}

template class Poress<2>;
template class Poress<3>;

}  // namespace voxhub::graph
