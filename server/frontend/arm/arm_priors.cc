#include "server/frontend/arm/arm_priors.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// An offset varies smoothly, so its slope holds for a while and carries the arm over what vision
// cannot see. The slope changes by its sigma over this way of its joint.
constexpr double kGainSigma = 0.04;
constexpr double kGainWayRad = 0.5;

VectorXd UnitsOf(const Articulation& articulation) {
  const std::vector<Joint>& joints = articulation.tree.joints;
  VectorXd units(joints.size());
  std::ranges::transform(joints, units.begin(), &Joint::unit);
  return units;
}

// Of the arm's variables that outlast frames.
VectorXd LastingSigmas(const Articulation& articulation, bool mount_is_a_guess) {
  constexpr double kElasticAngleSigma = 0.5;
  VectorXd sigmas(7 + 2 * articulation.tree.joints.size() + articulation.elastic.size());
  sigmas << (mount_is_a_guess ? PerAxis(0.2, 0.2) : PerAxis(0.003, 0.003)), kJointClockSigmaS,
      kBiasSigmaRad * UnitsOf(articulation),
      VectorXd::Constant(articulation.tree.joint_count(), kGainSigma),
      VectorXd::Constant(std::ssize(articulation.elastic), kElasticAngleSigma);
  return sigmas;
}

}  // namespace

VectorXd WanderSigmas(const Articulation& articulation) {
  constexpr double kElasticRad = 0.08;
  VectorXd sigmas = VectorXd::Constant(articulation.tree.joint_count(), kUsualWanderRad);
  for (const auto& [first, second, ratio] : articulation.elastic)
    sigmas[first] = sigmas[second] = kElasticRad;
  return sigmas.cwiseProduct(UnitsOf(articulation));
}

double WayOf(const VectorXd& steps, const Articulation& articulation) {
  // A wheel or a fan changes the load on nothing, however far it turns.
  const std::vector<int> camera_chain =
      articulation.tree.JointsAbove(articulation.cameras.front().link);
  double sum = 0;
  for (int i = 0; i < steps.size(); ++i) {
    const Joint& joint = articulation.tree.joints[i];
    if (std::isfinite(joint.upper) || std::ranges::count(camera_chain, i) > 0)
      sum += std::pow(steps[i] / joint.unit(), 2);
  }
  return std::sqrt(sum);
}

State::Arm GivenArm(const Articulation& articulation) {
  State::Arm arm{.link_T_camera = articulation.cameras.front().link_T_camera,
                 .biases = articulation.joint_offsets,
                 .gains = VectorXd::Zero(articulation.tree.joint_count()),
                 .elastic_angles = VectorXd(articulation.elastic.size())};
  std::ranges::transform(articulation.elastic, arm.elastic_angles.begin(),
                         [](const auto& pair) { return std::atan(pair.ratio); });
  return arm;
}

void LoosenArm(SlidingWindow& window, const Articulation& articulation, bool mount_is_a_guess) {
  const State& state = window.state();
  const int count = state.joint_count();
  const int lasting = state.FrameOffset(0) - State::kMountOffset;
  // How each of the independent errors moves all the variables.
  MatrixXd root = MatrixXd::Zero(state.size(), lasting + count);
  root.block(State::kMountOffset, 0, lasting, lasting) =
      LastingSigmas(articulation, mount_is_a_guess).asDiagonal();
  root.middleRows(state.FrameOffset(0), count) = root.middleRows(State::kBiasOffset, count);
  root.block(state.FrameOffset(0), lasting, count, count) = WanderSigmas(articulation).asDiagonal();
  window.Diffuse(0, root * root.transpose());
  window.Step({});
}

void AgeArm(SlidingWindow& window, const Articulation& articulation, double elapsed_s) {
  // Warmth and wear change each by its starting sigma in about this time.
  constexpr double kLifeS = 3600;
  VectorXd variances =
      LastingSigmas(articulation, false).cwiseAbs2() * std::min(elapsed_s / kLifeS, 1.0);
  const State& state = window.state();
  const std::vector<VectorXd>& joints = state.arm.value().joints;
  const int newest = window.first_open_frame() - 1;
  variances.segment(state.GainOffset() - State::kMountOffset, state.joint_count()) +=
      kGainSigma * kGainSigma / kGainWayRad *
      (joints[newest] - joints[newest - 1]).cwiseAbs().cwiseQuotient(UnitsOf(articulation));
  window.Diffuse(State::kMountOffset, variances.asDiagonal().toDenseMatrix());
}

}  // namespace voxhub
