#include "server/frontend/arm/arm_priors.h"

#include "server/frontend/arm/arm_variables.h"
#include "server/frontend/sliding_window.h"

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// An offset varies smoothly, so its gain holds for a while and carries the arm over what vision
// cannot see. The gain changes by its sigma over this arc length of its joint.
constexpr double kGainSigma = 0.04;
constexpr double kGainLengthRad = 0.5;

VectorXd UnitsOf(const Articulation& articulation) {
  const std::vector<Joint>& joints = articulation.tree.joints;
  VectorXd units(joints.size());
  std::ranges::transform(joints, units.begin(), &Joint::unit);
  return units;
}

// Returns the initial sigmas of the variables that outlast frames.
std::vector<std::pair<Key, VectorXd>> InitialSigmas(const Articulation& articulation,
                                                    bool hand_eye_is_a_guess) {
  constexpr double kElasticAngleSigma = 0.5;
  return {
      {kLinkFromCamera, VectorXd::Constant(6, hand_eye_is_a_guess ? 0.2 : 0.003)},
      {kEncoderTimeOffset, VectorXd::Constant(1, kEncoderTimeSigmaS)},
      {kEncoderBiases, kBiasSigmaRad * UnitsOf(articulation)},
      {kEncoderGains, VectorXd::Constant(articulation.tree.joint_count(), kGainSigma)},
      {kElasticAngles, VectorXd::Constant(std::ssize(articulation.elastic), kElasticAngleSigma)}};
}

}  // namespace

VectorXd WanderSigmas(const Articulation& articulation) {
  constexpr double kElasticRad = 0.08;
  VectorXd sigmas = VectorXd::Constant(articulation.tree.joint_count(), kUsualWanderRad);
  for (const auto& [first, second, ratio] : articulation.elastic)
    sigmas[first] = sigmas[second] = kElasticRad;
  return sigmas.cwiseProduct(UnitsOf(articulation));
}

double ArcLengthOf(const VectorXd& steps, const Articulation& articulation) {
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

void AddArmPriors(FixedLagSmoother& smoother, const Articulation& articulation, FrameIndex frame,
                  bool hand_eye_is_a_guess) {
  for (const auto& [key, sigmas] : InitialSigmas(articulation, hand_eye_is_a_guess)) {
    if (key != kEncoderBiases) {
      smoother.AddPrior(key, sigmas);
      continue;
    }
    // A joint errs by its encoder's bias and by its offset, so the two variables are correlated.
    const MatrixXd bias = sigmas.cwiseAbs2().asDiagonal();
    MatrixXd covariance = bias.replicate(2, 2);
    covariance.diagonal().tail(sigmas.size()) += WanderSigmas(articulation).cwiseAbs2();
    smoother.AddPrior(std::array{kEncoderBiases, JointPositions(frame)}, covariance);
  }
}

void AddArmProcessNoise(FixedLagSmoother& smoother, const Articulation& articulation,
                        FrameIndex frame, double elapsed_s) {
  const double share_of_life = std::min(elapsed_s / kParameterLifeS, 1.0);
  const VectorXd steps = smoother.values().vector(JointPositions(frame)) -
                         smoother.values().vector(JointPositions(frame - 1));
  for (const auto& [key, sigmas] : InitialSigmas(articulation, false)) {
    VectorXd variances = sigmas.cwiseAbs2() * share_of_life;
    if (key == kEncoderGains) {
      variances += kGainSigma * kGainSigma / kGainLengthRad *
                   steps.cwiseAbs().cwiseQuotient(UnitsOf(articulation));
    }
    smoother.AddProcessNoise(key, variances.asDiagonal());
  }
}

}  // namespace voxhub
