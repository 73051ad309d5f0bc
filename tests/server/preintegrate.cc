// This runs the estimator's preintegration on a file of IMU samples, for comparisons from outside.
//
// Usage: voxhub_preintegrate IMU_FILE GYROSCOPE_NOISE_DENSITY ACCELEROMETER_NOISE_DENSITY
// Each line of the input is two stamps in ns, and the state at the first as EuRoC has it: position,
// quaternion (w first), velocity and both biases. Each line of the output is the state at the
// second as position, rotation vector and velocity, and then the covariance of the preintegrated
// motion.
#include <iostream>

#include "absl/strings/numbers.h"
#include "server/frontend/inertial/imu_buffer.h"
#include "server/frontend/inertial/imu_factor.h"
#include "server/frontend/sliding_window.h"
#include "tools/recording/imu_file.h"

namespace voxhub {
namespace {

bool PredictLine(const ImuBuffer& buffer, const ImuOptions& noise) {
  int64_t from_ns = 0;
  int64_t to_ns = 0;
  Eigen::Matrix<double, 16, 1> state;
  std::cin >> from_ns >> to_ns;
  for (double& number : state) std::cin >> number;
  if (!std::cin) return false;

  Values values;
  values.Set(kMapFromLocal, Eigen::Isometry3d::Identity());
  values.Set(
      BodyPose(0),
      Eigen::Isometry3d(Eigen::Translation3d(state.head<3>()) *
                        Eigen::Quaterniond(state[3], state[4], state[5], state[6]).normalized()));
  values.Set(ImuVelocity(0), Eigen::VectorXd(state.segment<3>(7)));
  const std::optional<PreintegratedImu> imu =
      buffer.Preintegrate(from_ns, to_ns, {state.segment<3>(10), state.tail<3>()}, noise);
  if (!imu) return false;
  const auto [pose, velocity] =
      ImuFactor{1, Eigen::Isometry3d::Identity(), noise.gravity, *imu}.Predict(values);
  std::cout.precision(17);
  for (const double number : Local(pose)) std::cout << number << ' ';
  for (const double number : velocity) std::cout << number << ' ';
  for (const double number : imu->covariance.reshaped()) std::cout << number << ' ';
  std::cout << '\n';
  return true;
}

}  // namespace
}  // namespace voxhub

int main(int argc, char** argv) {
  voxhub::ImuOptions noise;
  if (argc != 4 || !absl::SimpleAtod(argv[2], &noise.gyroscope_noise_density) ||
      !absl::SimpleAtod(argv[3], &noise.accelerometer_noise_density))
    return 2;
  const auto samples =
      voxhub::ReadImu(argv[1], [](const std::string& text) { std::cerr << text << '\n'; });
  if (!samples.ok()) {
    std::cerr << samples.status() << '\n';
    return 1;
  }
  voxhub::ImuBuffer buffer;
  for (const auto& [stamp_ns, rate, force] : *samples) buffer.Add({stamp_ns, rate, force});
  while (voxhub::PredictLine(buffer, noise)) {
  }
  return std::cin.eof() ? 0 : 1;
}
