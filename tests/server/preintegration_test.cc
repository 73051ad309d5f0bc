#include <gtest/gtest.h>

#include "server/frontend/inertial/imu_buffer.h"
#include "server/frontend/inertial/imu_factor.h"
#include "tests/server/derivatives.h"
#include "tests/server/stamps.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

ImuBuffer TumblingImu() {
  ImuBuffer buffer;
  for (int ms = 0; ms <= 1000; ms += 2) {
    const double t = 1e-3 * ms;
    buffer.Add(
        {ms * kMs, {std::sin(3 * t), 2 * t, std::cos(5 * t)}, {3 * t, std::sin(4 * t), 9 + t * t}});
  }
  return buffer;
}

// Returns the difference in the rows of PreintegratedImu's errors.
Vector9d Between(const PreintegratedImu& from, const PreintegratedImu& to) {
  return (Vector9d() << LogSO3(from.rotation.transpose() * to.rotation),
          to.position - from.position, to.velocity - from.velocity)
      .finished();
}

TEST(Preintegration, FollowsACircleFromSamplesInAnyOrder) {
  // The IMU goes round at 2 rad/s and a radius of 0.5 m, with its x axis pointing outwards.
  const PreintegratedImu biases{{0.01, -0.02, 0.03}, {0.2, 0.1, -0.1}};
  ImuBuffer buffer;
  for (int ms = 500; ms >= 0; ms -= 5) {
    buffer.Add({ms * kMs, Vector3d(0, 0, 2) + biases.gyroscope_bias,
                Vector3d(-2, 0, 9.8) + biases.accelerometer_bias});
  }
  const PreintegratedImu imu = buffer.Preintegrate(12 * kMs, 412 * kMs, biases, {}).value();
  const double t = 0.4;
  const Vector3d outwards(std::cos(2 * t), std::sin(2 * t), 0);
  const Vector3d start_velocity(0, 1, 0);
  const Vector3d up(0, 0, 9.8);
  EXPECT_TRUE(LogSO3(imu.rotation).isApprox(Vector3d(0, 0, 2 * t)));
  EXPECT_LT((imu.velocity - (Vector3d::UnitZ().cross(outwards) - start_velocity + t * up)).norm(),
            1e-5);
  EXPECT_LT(
      (imu.position - (0.5 * (outwards - Vector3d::UnitX()) - t * start_velocity + t * t / 2 * up))
          .norm(),
      1e-5);
}

TEST(Preintegration, HoldsTheLastSampleBrieflyAndBridgesNoGap) {
  ImuBuffer buffer = TumblingImu();
  const PreintegratedImu covered = buffer.Preintegrate(900 * kMs, 1000 * kMs, {}, {}).value();
  const PreintegratedImu held = buffer.Preintegrate(940 * kMs, 1040 * kMs, {}, {}).value();
  EXPECT_GT(held.covariance(0, 0), 10 * covered.covariance(0, 0));
  EXPECT_FALSE(buffer.Preintegrate(1000 * kMs, 1100 * kMs, {}, {}));
  buffer.Add({1400 * kMs});
  EXPECT_FALSE(buffer.Preintegrate(940 * kMs, 1040 * kMs, {}, {}));
}

TEST(Preintegration, ItsJacobiansPredictWhatIntegratingAgainGives) {
  const ImuBuffer buffer = TumblingImu();
  const auto integrate = [&buffer](const Vector6d& bias, int64_t shift_ns = 0) {
    return buffer
        .Preintegrate(300 * kMs + shift_ns, 600 * kMs + shift_ns, {bias.head<3>(), bias.tail<3>()},
                      {})
        .value();
  };
  const Vector6d bias = 0.05 * Random(1, 1);
  const PreintegratedImu imu = integrate(bias);
  Eigen::Matrix<double, 9, 6> J_bias;
  J_bias << imu.J_gyroscope_bias, imu.J_accelerometer_bias;
  for (int i = 0; i < 6; ++i)
    EXPECT_TRUE(J_bias.col(i).isApprox(
        Between(imu, integrate(bias + 1e-6 * Vector6d::Unit(i))) / 1e-6, 1e-4))
        << i;
  EXPECT_TRUE(
      TimeOffsetJacobian(imu, buffer.MeanAt(300 * kMs).value(), buffer.MeanAt(600 * kMs).value())
          .isApprox(Between(imu, integrate(bias, kMs / 10)) / 1e-4, 0.01));
}

TEST(Preintegration, TheFactorVanishesAtItsPredictionAndHasTheNumericalJacobian) {
  for (int seed = 0; seed < 5; ++seed) {
    Values values = RandomPoses(seed);
    const auto set = [&](Key key, int stream, double size) {
      values.Set(key, Eigen::VectorXd(size * Random(seed, stream).head<3>()));
    };
    set(ImuVelocity(1), 20, 1);
    set(ImuVelocity(2), 21, 1);
    set(kGyroscopeBias, 22, 0.05);
    set(kAccelerometerBias, 23, 0.2);
    values.SetScalar(kImuTimeOffset, 0.01);
    ImuFactor factor{.frame = 2,
                     .body_T_imu = Retract(0.5 * Random(seed, 24)),
                     .gravity = 9.81,
                     .imu = TumblingImu().Preintegrate(300 * kMs, 400 * kMs, {}, {}).value(),
                     .J_time_offset = Vector9d::LinSpaced(-1, 1),
                     .rotation_only = seed == 0};
    ExpectNumericalJacobian("IMU", factor, values);

    const auto [local_T_imu, velocity] = factor.Predict(values);
    values.Set(BodyPose(2), local_T_imu * factor.body_T_imu.inverse());
    values.Set(ImuVelocity(2), Eigen::VectorXd(velocity));
    set(kGyroscopeBias, 22, 0);
    set(kAccelerometerBias, 23, 0);
    values.SetScalar(kImuTimeOffset, 0);
    EXPECT_LT(factor.Linearize(values).residual.norm(), 1e-6);
  }
}

}  // namespace
}  // namespace voxhub
