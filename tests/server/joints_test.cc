#include <gtest/gtest.h>

#include <numbers>

#include "server/calibration/track.h"
#include "server/estimation/hessian_factor.h"
#include "server/frontend/arm/arm_variables.h"
#include "server/frontend/arm/encoders.h"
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

Values ValuesOf(const Articulation& robot, int seed) {
  Values values = RandomPoses(seed);
  const Values arm = GivenArm(robot);
  for (const Values::Entry& entry : arm.entries()) values.Set(entry.key, entry.value);
  for (int frame = 0; frame < 3; ++frame)
    values.Set(JointPositions(frame), VectorXd(Vector3d(0.5, 0.5, 0.2)));
  VectorXd step(values.dimension());
  for (int i = 0; i < step.size(); ++i) step[i] = 0.05 * sim::Normal(seed, i);
  values.Retract(step);
  return values;
}

TEST(JointFactors, EveryJacobianIsTheNumericalDerivative) {
  const Articulation robot = SmallRobot();
  for (int seed = 0; seed < 5; ++seed) {
    const Values values = ValuesOf(robot, seed);
    const Matrix6d root = Adjoint(Retract(Random(seed, 10)));
    const NormalEquations6 pixels{root.transpose() * root, Random(seed, 11)};
    const Extrinsics side = LinkExtrinsics(
        robot, robot.cameras[1], {Retract(0.1 * Random(seed, 12)), Vector3d(0.1, 0.2, 0)});
    const Extrinsics rod = LinkExtrinsics(robot, {3});
    const Extrinsics base = LinkExtrinsics(robot, {0});
    const EncoderReading reading{0.1, 0.01, 0.7};
    const std::pair<const char*, Factor> factors[] = {
        {"side camera", HessianFactor(2, pixels, side.local_T_sensor(values, 2), side)},
        {"link",
         HessianFactor(2, pixels,
                       rod.body_T_sensor(values, 2).inverse() * side.body_T_sensor(values, 2), side,
                       rod)},
        {"base", RelativePoseFactor{.frame = 2, .sqrt_information = root, .part = base}},
        {"floor", FloorFactor{2, 0.3, base, 0.02, 0.05}},
        {"encoder",
         EncoderFactor{2, {{0, reading, 3, 0.01}, {1, reading, 2, 5}, {2, reading, 4, 0}}}},
        {"step", JointStepFactor{2, {{1, reading, 3}, {2, reading, 2}}}},
        {"limit", LimitFactor{2, {{1, -1, 0.1, 0.01}}}},
        {"elastic", ElasticFactor{2, 0, 0, 1, reading, {0.3, 0, -1}, 5}}};
    for (const auto& [name, factor] : factors) ExpectNumericalJacobian(name, factor, values);
  }
}

TEST(JointFactors, BacklashCostsNothing) {
  const Values values = ValuesOf(SmallRobot(), 0);
  const double unbiased = values.vector(JointPositions(2))[0] - values.vector(kEncoderBiases)[0];
  const auto cost = [&](double offset) {
    return EncoderFactor{2, {{0, {unbiased - offset}, 100, 0.01}}}.Linearize(values).residual[0];
  };
  EXPECT_EQ(cost(0.009), 0);
  EXPECT_EQ(cost(-0.009), 0);
  EXPECT_NEAR(cost(-0.03), -2, 1e-9);
}

TEST(Encoders, FollowAJointThroughItsWrapAndKnowWhenTheyAreSilent) {
  const Articulation robot = SmallRobot();
  Encoders encoders(robot);
  Values state = ValuesOf(robot, 0);
  state.SetScalar(kEncoderTimeOffset, 0);
  encoders.Add({100'000'000, {{0, -3.1}, {1, 1}}});
  EXPECT_FALSE(encoders.CheckReady().ok());
  encoders.Add({0, {{0, 3.1}, {1, 0}, {2, 0.2}}});
  EXPECT_TRUE(encoders.CheckReady().ok());
  const double turn = 2 * std::numbers::pi - 6.2;
  EXPECT_TRUE(encoders.Steps(25'000'000, 75'000'000, state).isApprox(Vector3d(turn / 2, 0.5, 0)));
  const auto step_to = [&](int64_t stamp_ns) { return encoders.StepTo(1, 0, stamp_ns, state); };
  EXPECT_TRUE(step_to(50'000'000).covers_cameras);
  EXPECT_FALSE(step_to(900'000'000).covers_cameras);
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
  const auto errors = [&entries](const Values& state) {
    std::vector<Isometry3d> poses(3);
    for (int view = 0; view < 3; ++view) poses[view] = state.pose(BodyPose(view));
    FeatureTrack track(entries);
    track.Place(poses, INFINITY);
    track.Place(poses, INFINITY);
    return VectorXd(VectorXd::Map(track.Errors(poses).front().data(), 9));
  };
  Values state;
  for (int view = 0; view < 3; ++view) state.Set(BodyPose(view), cameras[view]);
  const MatrixXd jacobian = Numerically(state, errors);
  FeatureTrack track(entries);
  track.Place(cameras, INFINITY);
  CameraEquations equations{MatrixXd::Zero(18, 18), VectorXd::Zero(18)};
  track.AddTo(equations, cameras, INFINITY);
  EXPECT_TRUE(equations.hessian.isApprox(jacobian.transpose() * jacobian, 0.01));
  EXPECT_TRUE(equations.gradient.isApprox(jacobian.transpose() * errors(state), 0.01));
}

}  // namespace
}  // namespace voxhub
