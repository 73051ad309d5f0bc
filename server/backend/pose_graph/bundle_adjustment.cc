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

using Pose = Rigid<3>;

// A point is seen 1 + a + b r^2 + c r^4 times as far from the axis as a pinhole would have it.
using Lens = Eigen::Vector3d;

// Two rows for the place in the image, and one for the depth.
class ObservationCost final : public ceres::SizedCostFunction<3, 6, 3, 3> {
 public:
  ObservationCost(const Pose& camera, const Observation& observation)
      : camera_(camera), seen_(observation) {}

  bool Evaluate(const double* const* variables, double* residuals, double** slopes) const override {
    // Far more than its noise. It stands for the distortion of the depth camera, which is also what
    // has bent the links, and which the directions are free of.
    constexpr double kDepthShare = 0.02;
    const Pose::Motion motion(variables[0]);
    const Pose step = Pose::Of(motion);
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
    if (slopes == nullptr) return true;

    using Slope = Eigen::Map<Eigen::Matrix<double, 3, 3, Eigen::RowMajor>>;
    const double gain = stretch / (seen_.sigma_rad * point.z());
    const Eigen::Matrix3d by_point{
        {gain, 0, -gain * ideal.x()}, {0, gain, -gain * ideal.y()}, {0, 0, per_m}};
    if (slopes[0] != nullptr) {
      Eigen::Map<Eigen::Matrix<double, 3, 6, Eigen::RowMajor>>(slopes[0])
          << -by_point * step.rotation.inverse().matrix(),
          -by_point * Rotation<3>::Lever(point) * Rotation<3>::ExpDerivative(motion.tail<3>());
    }
    if (slopes[1] != nullptr) Slope{slopes[1]} = by_point * camera_R_map;
    if (slopes[2] != nullptr)
      Slope{slopes[2]} =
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
// gets a twin for its observations, and no number of them can force it further than that.
int AddTwin(PoseGraph<3>& graph, int node) {
  constexpr float kSigmaM = 0.003f;
  constexpr float kSigmaRad = 0.005f;
  const auto twin = static_cast<int>(graph.poses.size());
  graph.poses.push_back(graph.poses[node]);
  Eigen::Matrix<float, 6, 1> information;
  information << Eigen::Vector3f::Constant(1 / (kSigmaM * kSigmaM)),
      Eigen::Vector3f::Constant(1 / (kSigmaRad * kSigmaRad));
  graph.links.push_back({.from = node, .to = twin, .information = information.asDiagonal()});
  return twin;
}

// Returns the median chi-square of the links to the twins.
double SolveWithTwins(PoseGraph<3>& graph, std::span<const std::vector<Observation>> landmarks,
                      int max_iterations) {
  constexpr double kDoubtSigmas = 2;
  PoseGraph<3> twinned = graph;
  std::map<int, int> twins;
  for (const std::vector<Observation>& landmark : landmarks) {
    for (const Observation& o : landmark) {
      if (!twins.contains(o.node)) twins[o.node] = AddTwin(twinned, o.node);
    }
  }
  ceres::CauchyLoss loss(kDoubtSigmas);
  std::vector<Eigen::Vector3d> points(landmarks.size(), Eigen::Vector3d::Zero());
  std::map<int, Lens> lenses;
  CeresProblem<3> problem(twinned, SpanningForest::Of(twinned, [](int) { return false; }),
                          LoopCost::kRobust);
  for (size_t i = 0; i < landmarks.size(); ++i) {
    for (const Observation& o : landmarks[i]) {
      const int twin = twins[o.node];
      const Pose& camera = twinned.poses[twin];
      points[i] += (camera.translation + camera.rotation * o.point) / landmarks[i].size();
      Lens& lens = lenses.try_emplace(o.lens, Lens::Zero()).first->second;
      problem.problem().AddResidualBlock(new ObservationCost(camera, o), &loss,
                                         problem.MotionOf(twin), points[i].data(), lens.data());
    }
  }
  for (auto& [name, lens] : lenses)
    problem.problem().AddResidualBlock(NewLensPrior(), nullptr, lens.data());
  problem.Solve(max_iterations, points);
  std::copy_n(twinned.poses.begin(), graph.poses.size(), graph.poses.begin());
  std::vector<double> strains;
  for (size_t i = graph.links.size(); i < twinned.links.size(); ++i)
    strains.push_back(ChiSquare(twinned, twinned.links[i]));
  const auto middle = strains.begin() + std::ssize(strains) / 2;
  std::ranges::nth_element(strains, middle);
  return *middle;
}

}  // namespace

// How stiff the links should be depends on the camera. Those of a good one are better than the
// landmarks, and those of one that distorts are bent by several times their sigma. A first solve
// shows which it is, by how hard the landmarks pull against them.
void AdjustBundle(PoseGraph<3>& graph, std::span<const std::vector<Observation>> landmarks,
                  int origin_count) {
  // The strain that the noise of the landmarks alone comes to.
  constexpr double kUsualStrain = 0.5;
  constexpr double kMinWeight = 0.02;
  constexpr double kMaxWeight = 20;
  constexpr float kLooseM = 0.01f;
  if (landmarks.empty()) return;
  PoseGraph<3> trial = graph;
  const double strain = SolveWithTwins(trial, landmarks, 2);
  const auto weight =
      static_cast<float>(std::clamp(std::pow(kUsualStrain / strain, 2), kMinWeight, kMaxWeight));
  for (Link<3>& link : trial.links) {
    // A loose link is so for another reason, such as a blind stretch, and a good camera does not
    // mend it.
    const bool loose = Variances::Of(link).translation > kLooseM * kLooseM;
    if (link.from >= origin_count) link.information *= loose ? std::min(weight, 1.0f) : weight;
  }
  SolveWithTwins(trial, landmarks, 6);
  graph.poses = std::move(trial.poses);
}

}  // namespace voxhub::graph
