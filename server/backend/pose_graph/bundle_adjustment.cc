#include "server/backend/pose_graph/bundle_adjustment.h"

#include <ceres/normal_prior.h>
#include <ceres/sized_cost_function.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "server/backend/pose_graph/ceres_problem.h"
#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {
namespace {

using Pose = SE3;

// A point is seen 1 + a + b r^2 + c r^4 times as far from the axis as a pinhole would have it.
using Lens = Eigen::Vector3d;

// Two rows for the place in the image, and one for the depth.
class ObservationCost final : public ceres::SizedCostFunction<3, 6, 3, 3> {
 public:
  ObservationCost(const Pose& camera, const Observation& observation)
      : camera_(camera), seen_(observation) {}

  bool Evaluate(const double* const* variables, double* residuals,
                double** jacobians) const override {
    // This is far more than its noise. It stands for the distortion of the depth camera, which has
    // also biased the constraints, and which the bearings are free of.
    constexpr double kDepthShare = 0.02;
    const Pose::Tangent tangent(variables[0]);
    const Pose step = Pose::Retract(tangent);
    const Pose camera = camera_ * step;
    const Eigen::Matrix3d camera_R_map = camera.rotation.inverse().matrix();
    const Eigen::Vector3d point =
        camera_R_map * (Eigen::Vector3d(variables[1]) - camera.translation);
    if (point.z() <= 0) return false;

    const Eigen::Vector2d seen = seen_.point.hnormalized();
    const Eigen::Vector2d ideal = point.hnormalized();
    const Lens powers(1, seen.squaredNorm(), seen.squaredNorm() * seen.squaredNorm());
    const double stretch = 1 + powers.dot(Lens(variables[2]));
    const double per_m = 1 / (kDepthShare * seen_.point.z());
    Eigen::Map<Eigen::Vector3d>(residuals) << (stretch * ideal - seen) / seen_.sigma_rad,
        per_m * (point.z() - seen_.point.z());
    if (jacobians == nullptr) return true;

    using JacobianMap = Eigen::Map<Eigen::Matrix<double, 3, 3, Eigen::RowMajor>>;
    const double gain = stretch / (seen_.sigma_rad * point.z());
    const Eigen::Matrix3d J_point{
        {gain, 0, -gain * ideal.x()}, {0, gain, -gain * ideal.y()}, {0, 0, per_m}};
    if (jacobians[0] != nullptr) {
      Eigen::Map<Eigen::Matrix<double, 3, 6, Eigen::RowMajor>>(jacobians[0])
          << -J_point * step.rotation.inverse().matrix(),
          -J_point * SO3::PointJacobian(point) * SO3::RightJacobian(tangent.tail<3>());
    }
    if (jacobians[1] != nullptr) JacobianMap{jacobians[1]} = J_point * camera_R_map;
    if (jacobians[2] != nullptr)
      JacobianMap{jacobians[2]} =
          Eigen::Vector3d(ideal.x(), ideal.y(), 0) * powers.transpose() / seen_.sigma_rad;
    return true;
  }

 private:
  const Pose& camera_;
  const Observation& seen_;
};

ceres::CostFunction* NewLensPrior() {
  // What a cheap lens and a casual calibration come to.
  const Lens sigmas(0.02, 0.2, 0.5);
  return new ceres::NormalPrior(sigmas.cwiseInverse().asDiagonal(), Lens::Zero());
}

// The colour of a frame is taken a moment before or after its depth, and row by row. So each node
// gets an auxiliary pose for its observations, and no number of them can force it further than
// that.
int AddColorPose(PoseGraph<3>& graph, int node) {
  constexpr float kSigmaM = 0.003f;
  constexpr float kSigmaRad = 0.005f;
  const auto color_pose = static_cast<int>(graph.poses.size());
  graph.poses.push_back(graph.poses[node]);
  Eigen::Matrix<float, 6, 1> information;
  information << Eigen::Vector3f::Constant(1 / (kSigmaM * kSigmaM)),
      Eigen::Vector3f::Constant(1 / (kSigmaRad * kSigmaRad));
  graph.constraints.push_back(
      {.from = node, .to = color_pose, .information = information.asDiagonal()});
  return color_pose;
}

// Returns the median chi-square of the constraints to the auxiliary poses.
double SolveWithColorPoses(PoseGraph<3>& graph, std::span<const std::vector<Observation>> landmarks,
                           int max_iterations) {
  constexpr double kCauchyScale = 2;
  PoseGraph<3> augmented = graph;
  std::map<int, int> color_poses;
  for (const std::vector<Observation>& landmark : landmarks) {
    for (const Observation& o : landmark) {
      if (!color_poses.contains(o.node)) color_poses[o.node] = AddColorPose(augmented, o.node);
    }
  }
  ceres::CauchyLoss loss(kCauchyScale);
  std::vector<Eigen::Vector3d> points(landmarks.size(), Eigen::Vector3d::Zero());
  std::map<int, Lens> lenses;
  CeresProblem<3> problem(augmented, SpanningForest::Of(augmented, [](int) { return false; }),
                          LoopCost::kRobust);
  for (size_t i = 0; i < landmarks.size(); ++i) {
    for (const Observation& o : landmarks[i]) {
      const int color_pose = color_poses[o.node];
      const Pose& camera = augmented.poses[color_pose];
      points[i] += (camera.translation + camera.rotation * o.point) / landmarks[i].size();
      Lens& lens = lenses.try_emplace(o.lens, Lens::Zero()).first->second;
      problem.problem().AddResidualBlock(new ObservationCost(camera, o), &loss,
                                         problem.TangentOf(color_pose), points[i].data(),
                                         lens.data());
    }
  }
  for (auto& [name, lens] : lenses)
    problem.problem().AddResidualBlock(NewLensPrior(), nullptr, lens.data());
  problem.Solve(max_iterations, points);
  std::copy_n(augmented.poses.begin(), graph.poses.size(), graph.poses.begin());
  std::vector<double> chi_squares;
  for (size_t i = graph.constraints.size(); i < augmented.constraints.size(); ++i)
    chi_squares.push_back(ChiSquare(augmented, augmented.constraints[i]));
  const auto middle = chi_squares.begin() + std::ssize(chi_squares) / 2;
  std::ranges::nth_element(chi_squares, middle);
  return *middle;
}

}  // namespace

// The weight of the constraints depends on the camera. Those of a good one are better than the
// landmarks, and those of one that distorts are off by several times their sigma. A first solve
// shows which it is, by how hard the landmarks pull against them.
void AdjustBundle(PoseGraph<3>& graph, std::span<const std::vector<Observation>> landmarks,
                  int origin_count) {
  // The noise of the landmarks alone comes to this chi-square.
  constexpr double kUsualChiSquare = 0.5;
  constexpr double kMinWeight = 0.02;
  constexpr double kMaxWeight = 20;
  constexpr float kLooseM = 0.01f;
  if (landmarks.empty()) return;
  PoseGraph<3> trial = graph;
  const double median_chi_square = SolveWithColorPoses(trial, landmarks, 2);
  const auto weight = static_cast<float>(
      std::clamp(std::pow(kUsualChiSquare / median_chi_square, 2), kMinWeight, kMaxWeight));
  for (Constraint<3>& constraint : trial.constraints) {
    // A weak constraint is so for another reason, such as a blind stretch, and a good camera does
    // not mend it.
    const bool loose = Variances::Of(constraint).translation > kLooseM * kLooseM;
    if (constraint.from >= origin_count)
      constraint.information *= loose ? std::min(weight, 1.0f) : weight;
  }
  SolveWithColorPoses(trial, landmarks, 6);
  graph.poses = std::move(trial.poses);
}

}  // namespace voxhub::graph
