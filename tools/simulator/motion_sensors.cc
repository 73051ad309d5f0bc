#include "tools/simulator/motion_sensors.h"

#include "server/geometry/se3.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;

// Samples begin before the first frame, and end after the last.
constexpr double kMarginS = 0.2;

enum Stream { kGyroscopeBias = 100, kAccelerometerBias, kGyroscopeNoise, kAccelerometerNoise };

Vector3d Noise(uint64_t seed, Stream stream, int index = 0) {
  return {Normal(seed, stream, index, 0), Normal(seed, stream, index, 1),
          Normal(seed, stream, index, 2)};
}

}  // namespace

Trajectory SenseOdometry(const Scenario& scenario, double duration_s, double clock_offset_s,
                         uint64_t seed) {
  constexpr double kHz = 50;

  constexpr double kNoisePerRootM = 0.002;
  constexpr double kSlipRadPerM = 0.2;
  auto world_T_base = scenario.robot ? scenario.robot->world_T_base : nullptr;
  if (scenario.base_T_camera) {
    world_T_base = [&scenario, camera_T_base = scenario.base_T_camera->inverse()](double t) {
      return scenario.world_T_camera(t) * camera_T_base;
    };
  }
  if (!world_T_base) return {};
  Trajectory odometry = {{StampOf(clock_offset_s),
                          scenario.start_is_unknown ? Isometry3d::Identity() : world_T_base(0)}};
  for (int i = 1; i / kHz < duration_s + kMarginS; ++i) {
    const Span span{(i - 1) / kHz, i / kHz};
    Vector6d step = Local(world_T_base(span.from_s).inverse() * world_T_base(span.to_s));
    const double distance_m = step.head<3>().norm();
    const bool slips = scenario.mishaps.slip.Holds(span.from_s);
    step.head<3>() *= slips ? 2 : scenario.odometry_scale;
    step[5] += (slips ? kSlipRadPerM : scenario.odometry_drift_rad_per_m) * distance_m;
    for (const int axis : {0, 1, 5}) {
      step[axis] += kNoisePerRootM * std::sqrt(distance_m) * Normal(seed, i, axis);
    }
    const bool resets = span.Holds(scenario.mishaps.odometry_reset_s.value_or(-1));
    odometry.push_back({StampOf(span.to_s + clock_offset_s),
                        resets ? Isometry3d::Identity() : odometry.back().pose * Retract(step)});
  }
  return odometry;
}

JointTable SenseJoints(const ArmedRobot& robot, double duration_s, double clock_offset_s) {
  constexpr double kHz = 100;
  JointTable table = {robot.arm->JointNames()};
  for (int i = 0; i / kHz < duration_s + 2 * kMarginS; ++i) {
    const double t = i / kHz - kMarginS;
    const Eigen::VectorXd read = robot.joints(t) - robot.errors(t);
    table.rows.push_back({StampOf(t + clock_offset_s), {read.begin(), read.end()}});
  }
  return table;
}

Isometry3d CameraFromImu() { return Retract({0.03, -0.01, -0.02, 1.2, -1.2, 1.2}); }

Vector3d GyroscopeBias(uint64_t seed) { return 0.008 * Noise(seed, kGyroscopeBias); }

std::vector<client::ImuSample> SenseImu(const Scenario& scenario, double duration_s,
                                        uint64_t seed) {
  constexpr double kHz = 200;
  // Of a sample, in rad/s and m/s^2.
  constexpr double kRateNoise = 0.004;
  constexpr double kForceNoise = 0.05;
  constexpr double kForceBias = 0.03;
  constexpr double kStepS = 1e-3;
  if (!scenario.has_imu) return {};
  std::vector<client::ImuSample> samples;
  for (int i = 0; i / kHz < duration_s + 2 * kMarginS; ++i) {
    const double t = i / kHz - kMarginS;
    const auto world_T_imu = [&](double dt) {
      return scenario.world_T_camera(t + dt) * CameraFromImu();
    };
    const Isometry3d imu_T_world = world_T_imu(0).inverse();
    const Vector6d ahead = Local(imu_T_world * world_T_imu(kStepS));
    const Vector6d behind = Local(imu_T_world * world_T_imu(-kStepS));
    const Vector3d rate = (ahead - behind).tail<3>() / (2 * kStepS);
    const Vector3d force = (ahead + behind).head<3>() / (kStepS * kStepS) +
                           imu_T_world.linear() * Vector3d(0, 0, 9.80665);
    samples.push_back({StampOf(t + scenario.mishaps.imu_delay_s),
                       rate + GyroscopeBias(seed) + kRateNoise * Noise(seed, kGyroscopeNoise, i),
                       force + kForceBias * Noise(seed, kAccelerometerBias) +
                           kForceNoise * Noise(seed, kAccelerometerNoise, i)});
  }
  return samples;
}

}  // namespace voxhub::sim
