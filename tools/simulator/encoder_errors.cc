#include "tools/simulator/encoder_errors.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

using Eigen::VectorXd;

constexpr double kLoadKg = 3;
constexpr int kProbes = 200;

// A column for each of some moments.
Eigen::MatrixXd Probe(const JointPath& path, double duration_s) {
  Eigen::MatrixXd probes(path(0).size(), kProbes);
  for (int i = 0; i < kProbes; ++i) probes.col(i) = path(duration_s * i / (kProbes - 1));
  return probes;
}

JointPath Sized(JointPath errors, const Arm& arm, const JointPath& path, double duration_s,
                const ErrorSize& size) {
  const Eigen::MatrixXd positions = Probe(path, duration_s);
  const Eigen::MatrixXd probes = Probe(errors, duration_s);
  double squares = 0;
  for (int i = 0; i < kProbes; ++i) {
    KinematicTree::Jacobian jacobian;
    arm.tree().BaseFromLink(arm.link, positions.col(i), &jacobian);
    squares += (jacobian.topRows<3>() * probes.col(i)).squaredNorm() / kProbes;
  }
  const double found = size.most_rad ? probes.cwiseAbs().maxCoeff() : std::sqrt(squares);
  const double scale = found > 0 ? size.most_rad.value_or(size.usual_m) / found : 0;
  return [errors = std::move(errors), scale](double time_s) -> VectorXd {
    return scale * errors(time_s);
  };
}

}  // namespace

JointPath CableErrors(const Arm& arm, const JointPath& path, double duration_s,
                      const ErrorSize& size, uint64_t seed) {
  // Their shares.
  constexpr double kBias = 0.45;
  constexpr double kWave = 0.3;
  constexpr double kSag = 0.3;
  constexpr double kBacklash = 0.02;
  constexpr double kStepS = 0.01;
  const JointPath torques = [&arm, path](double time_s) {
    return arm.Torques(path(time_s), kLoadKg);
  };
  const double greatest = std::max(Probe(torques, duration_s).cwiseAbs().maxCoeff(), 1e-9);
  // The biases err the same way at the arm's end, and do not cancel there.
  KinematicTree::Jacobian jacobian;
  const Eigen::Matrix3d base_R_end = arm.tree().BaseFromLink(arm.link, path(0), &jacobian).linear();
  const Eigen::Vector3d way(Normal(seed, -4), Normal(seed, -5), -1);
  const VectorXd leanings = (base_R_end * jacobian.topRows<3>()).transpose() * way;
  const auto errors = [=, &joints = arm.tree().joints](double time_s) {
    const VectorXd positions = path(time_s);
    const VectorXd speeds = (path(time_s + kStepS) - positions) / kStepS;
    VectorXd sum = kSag / greatest * torques(time_s);
    for (int i = 0; i < sum.size(); ++i) {
      double phase = 2 * std::numbers::pi * Uniform(seed, i, -1);
      for (int j = 0; j < sum.size(); ++j)
        phase += (i == j ? 1 : 0.4 * Normal(seed, i, j)) * positions[j];
      const double bias = std::copysign(0.5 + 0.5 * Uniform(seed, i, -2), leanings[i]);
      sum[i] = joints[i].unit() * (sum[i] + kBias * bias + kWave * std::sin(phase) -
                                   kBacklash * std::tanh(speeds[i] / 0.02));
    }
    return sum;
  };
  return Sized(errors, arm, path, duration_s, size);
}

Sag SagOf(const Arm& arm, const JointPath& path, double duration_s, const ErrorSize& size) {
  const VectorXd usual =
      Probe([&](double t) { return arm.Torques(path(t), kLoadKg); }, duration_s).rowwise().mean();
  std::vector<int> joints = arm.tree().JointsAbove(arm.link);
  std::ranges::stable_sort(joints, {}, [&usual](int joint) { return -std::abs(usual[joint]); });
  Sag sag{joints[0], joints[1], std::copysign(1.0, usual[joints[0]] * usual[joints[1]])};
  const auto errors = [&arm, path, sag](double time_s) {
    const double load_kg = 3 * kLoadKg * (1 - std::cos(1.1 * time_s));
    VectorXd offsets = VectorXd::Zero(arm.tree().joint_count());
    offsets[sag.first] = arm.Torques(path(time_s), load_kg)[sag.first];
    offsets[sag.second] = sag.sign * Sag::kRatio * offsets[sag.first];
    return offsets;
  };
  sag.errors = Sized(errors, arm, path, duration_s, size);
  return sag;
}

}  // namespace voxhub::sim
