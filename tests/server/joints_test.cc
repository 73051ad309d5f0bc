#include <gtest/gtest.h>

#include <numbers>

#include "server/calibration/track.h"
#include "server/estimation/hessian_factor.h"
#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/arm/encoders.h"
#include "server/frontend/arm/zero_motion_factor.h"
#include "server/frontend/wheel/floor_factor.h"
#include "server/kinematics/urdf.h"
#include "tests/server/derivatives.h"
#include "tests/small_robot.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::MatrixXd;
using Eigen::Vector3d;
using Eigen::VectorXd;

// With a camera at its tip, and another on its turret.
Articulation SmallRobot() {
  return {.tree = ParseUrdf(kSmallRobot).value(),
          .cameras = {{5, Retract(0.2 * Random(0, 0))}, {1, Retract(0.2 * Random(0, 1))}},
          .elastic = {{0, 1, 0.7}},
          .joint_offsets = Vector3d::Zero()};
}

State StateOf(const Articulation& robot, int seed) {
  State state = RandomState(seed);
  state.arm = GivenArm(robot);
  state.arm->joints.assign(3, Vector3d(0.5, 0.5, 0.2));
  VectorXd step(state.size());
  for (int i = 0; i < step.size(); ++i) step[i] = 0.05 * sim::Normal(seed, i);
  state.Move(step);
  return state;
}

TEST(JointFactors, EveryJacobianIsTheNumericalDerivative) {
  const Articulation robot = SmallRobot();
  for (int seed = 0; seed < 5; ++seed) {
    const State state = StateOf(robot, seed);
    const Matrix6d root = Adjoint(Retract(Random(seed, 10)));
    const NormalEquations6 pixels{root.transpose() * root, Random(seed, 11)};
    const Extrinsics side = Extrinsics::OfCamera({}, &robot, 1)
                                .Later(Retract(0.1 * Random(seed, 12)), Vector3d(0.1, 0.2, 0));
    const Extrinsics rod = Extrinsics::OfLink(robot, 3);
    RelativePoseFactor anchor = ZeroMotionFactor(0.1);
    anchor.part = Extrinsics::OfBase(&robot);
    const EncoderReading reading{0.1, 0.01, 0.7};
    const std::pair<const char*, Factor> factors[] = {
        {"side camera", HessianFactor(pixels, side.local_T_it(state), side)},
        {"hull",
         HessianFactor(pixels, rod.body_T_it(state).inverse() * side.body_T_it(state), side, rod)},
        {"anchor", anchor},
        {"floor", FloorFactor{0.3, anchor.part}},
        {"encoder", EncoderFactor{0, {{reading, 3, 0.01}, {reading, 2, 5}, {reading, 4, 0}}}},
        {"step", JointStepFactor{1, {{reading, 3}, {reading, 2}}}},
        {"limit", LimitFactor{1, -1, 0.1, 0.01}},
        {"elastic", ElasticFactor{0, 0, 1, reading, {0.3, 0, -1}, 5}}};
    for (const auto& [name, factor] : factors) {
      const MatrixXd expected =
          Numerically(state, [&factor = factor](const State& s) { return factor(s, 2).value; });
      EXPECT_GT(expected.norm(), 0) << name;
      EXPECT_TRUE(factor(state, 2).derivative.ToMatrix(state.size()).isApprox(expected, 1e-6))
          << name;
    }
  }
}

TEST(JointFactors, BacklashCostsNothing) {
  State state = StateOf(SmallRobot(), 0);
  const State::Arm& arm = state.arm.value();
  const auto cost = [&](double offset) {
    return EncoderFactor{0, {{{arm.joints[2][0] - arm.biases[0] - offset}, 100, 0.01}}}(state, 2)
        .value[0];
  };
  EXPECT_EQ(cost(0.009), 0);
  EXPECT_EQ(cost(-0.009), 0);
  EXPECT_NEAR(cost(-0.03), -2, 1e-9);
}

TEST(Encoders, FollowAJointThroughItsWrapAndKnowWhenTheyAreSilent) {
  const Articulation robot = SmallRobot();
  Encoders encoders(robot);
  State state = StateOf(robot, 0);
  state.arm.value().clock_s = 0;
  encoders.Add({100'000'000, {{0, -3.1}, {1, 1}}});
  EXPECT_FALSE(encoders.CheckReady().ok());
  encoders.Add({0, {{0, 3.1}, {1, 0}, {2, 0.2}}});
  EXPECT_TRUE(encoders.CheckReady().ok());
  const double turn = 2 * std::numbers::pi - 6.2;
  EXPECT_TRUE(encoders.Steps(25'000'000, 75'000'000, state).isApprox(Vector3d(turn / 2, 0.5, 0)));
  const auto step_to = [&](int64_t stamp_ns) {
    return encoders.StepTo(1, {{.stamp_ns = 0}, {.stamp_ns = stamp_ns}}, state);
  };
  EXPECT_TRUE(step_to(50'000'000).carries_cameras);
  EXPECT_FALSE(step_to(900'000'000).carries_cameras);
  EXPECT_GT(step_to(900'000'000).sigmas[1], 10 * step_to(50'000'000).sigmas[1]);
}

// With the landmark placed anew each time, as the elimination takes it to be.
TEST(FeatureTrack, ItsEquationsAreTheSlopeAndTheCurvatureOfItsErrors) {
  std::vector<Isometry3d> cameras;
  std::vector<FeatureTrack::Entry> entries;
  for (int view = 0; view < 3; ++view) {
    const Vector3d point =
        cameras.emplace_back(Retract(0.15 * Random(view, 0))).inverse() * Vector3d(0.1, -0.2, 1.5);
    entries.push_back({view,
                       {point.hnormalized() + 1e-4 * Random(view, 1).head<2>(), 0.002,
                        view == 1 ? 0 : 1 / point.z(), 0.01}});
  }
  const auto errors = [&entries](const State& state) {
    FeatureTrack track(entries);
    track.Place(state.local_T_body, INFINITY);
    track.Place(state.local_T_body, INFINITY);
    return VectorXd(VectorXd::Map(track.Errors(state.local_T_body).front().data(), 9));
  };
  const State state{.local_T_body = cameras};
  const MatrixXd jacobian = Numerically(state, errors).rightCols(18);
  FeatureTrack track(entries);
  track.Place(cameras, INFINITY);
  CameraEquations equations{MatrixXd::Zero(18, 18), VectorXd::Zero(18)};
  track.AddTo(equations, cameras, INFINITY);
  EXPECT_TRUE(equations.hessian.isApprox(jacobian.transpose() * jacobian, 0.01));
  EXPECT_TRUE(equations.gradient.isApprox(jacobian.transpose() * errors(state), 0.01));
}

}  // namespace
}  // namespace voxhub
