#include "server/sensors/camera_model.h"

#include <gtest/gtest.h>

#include "gpu/cpu/cpu_device.h"
#include "server/sensors/frame_warp.h"
#include "tests/server/derivatives.h"
#include "tools/simulator/camera_flaws.h"
#include "tools/simulator/exact_frames.h"
#include "tools/simulator/interiors.h"

namespace voxhub {
namespace {

// The velocity comes first, as in CameraModel::Derivative.
CameraModel ModelWith(const CameraModel::Derivative& parameters) {
  return {
      kOddCamera, {parameters.tail<CameraCalibration::kCount>()}, {parameters.head<6>(), 0.004}};
}

CameraModel::Derivative RandomParameters(int seed) {
  CameraModel::Derivative parameters;
  for (int i = 0; i < parameters.size(); ++i)
    parameters[i] = (i < 6 ? 0.3 : 0.01) * sim::Normal(seed, i);
  return parameters;
}

Eigen::Vector3d RandomReading(int seed) {
  return {sim::Uniform(seed, 1) - 0.5, 0.8 * sim::Uniform(seed, 2) - 0.4,
          0.5 + 3 * sim::Uniform(seed, 3)};
}

TEST(CameraModel, ProjectionIsTheInverseToATenthOfAPixelAndAMillimetre) {
  for (int seed = 0; seed < 100; ++seed) {
    const CameraModel model = ModelWith(RandomParameters(seed));
    const Eigen::Vector3d reading = RandomReading(seed);
    for (const Eigen::Vector3d& back :
         {model.ProjectToDepth(model.DepthPoint(reading)),
          model.ProjectToColor(model.ColorPoint(reading.head<2>(), reading.z()))}) {
      EXPECT_LT((back - reading).head<2>().norm() * kOddCamera.fx, 0.1) << seed;
      EXPECT_NEAR(back.z(), reading.z(), 0.001) << seed;
    }
  }
}

// The derivatives leave out the turn within a frame, which is a few hundredths of a radian.
TEST(CameraModel, DerivativesAreThoseOfCentralDifferences) {
  constexpr double kStep = 1e-6;
  for (int seed = 0; seed < 20; ++seed) {
    const CameraModel::Derivative at = RandomParameters(seed);
    const Eigen::Vector3d reading = RandomReading(seed);
    const Eigen::Vector3d direction = Random(seed, 9).head<3>().normalized();
    const CameraModel::Derivative by_depth =
        ModelWith(at).DifferentiateDepthPoint(reading, direction);
    const CameraModel::Derivative by_color =
        ModelWith(at).DifferentiateColorPoint(reading.head<2>(), reading.z(), direction);
    for (int i = 0; i < at.size(); ++i) {
      const CameraModel ahead = ModelWith(at + kStep * CameraModel::Derivative::Unit(i));
      const CameraModel behind = ModelWith(at - kStep * CameraModel::Derivative::Unit(i));
      const Eigen::Vector3d depth =
          (ahead.DepthPoint(reading) - behind.DepthPoint(reading)) / (2 * kStep);
      const Eigen::Vector3d color = (ahead.ColorPoint(reading.head<2>(), reading.z()) -
                                     behind.ColorPoint(reading.head<2>(), reading.z())) /
                                    (2 * kStep);
      EXPECT_NEAR(by_depth[i], direction.dot(depth), 0.05 * depth.norm() + 1e-8)
          << seed << " " << i;
      EXPECT_NEAR(by_color[i], direction.dot(color), 0.05 * color.norm() + 1e-8)
          << seed << " " << i;
    }
  }
}

TEST(FrameWarp, TakesARollingShutterToTheImageOfAGlobalOne) {
  constexpr double kReadoutS = 0.03;
  const FrameMotion motion{(Vector6d() << 0.5, 0, 0.3, 0.4, 1.5, 0).finished()};
  const sim::Scene room = sim::FurnishedRoom();
  const Eigen::Isometry3d pose = Looking({0, 0, 1.3}, 0.6, 0.3);
  std::vector<Eigen::Isometry3d> rows(kOddCamera.height);
  for (int y = 0; y < kOddCamera.height; ++y)
    rows[y] = pose * Retract(kReadoutS * ((y + 0.5) / kOddCamera.height - 0.5) * motion.velocity);
  Image<float> rolling(kOddCamera.width, kOddCamera.height);
  std::ranges::transform(sim::Trace(room, kOddCamera, rows, {}).pixels, rolling.pixels.begin(),
                         &sim::Sight::depth_m);

  const auto device = gpu::MakeCpuDevice();
  gpu::FramePyramid pyramid(*device, kOddCamera, {}, 0.01f);
  pyramid.Prepare(*device, ExactFrame(room, pose).depth_m, {});
  const Image<float> global = pyramid.DownloadLowRes(*device).depth_m;
  const auto median_error_m = [&](const gpu::FrameCorrection& correction) {
    pyramid.Prepare(*device, rolling, {}, correction);
    std::vector<float> errors = pyramid.DownloadLowRes(*device).depth_m.pixels;
    for (size_t i = 0; i < errors.size(); ++i) errors[i] = std::abs(errors[i] - global.pixels[i]);
    std::ranges::sort(errors);
    return errors[errors.size() / 2];
  };
  CameraCalibration calibration;
  calibration.values[CameraCalibration::kDepthReadout] = kReadoutS;
  EXPECT_GT(median_error_m({}), 0.005);
  EXPECT_LT(median_error_m(CorrectionOf({kOddCamera, calibration, motion}, pyramid)), 0.001);
}

}  // namespace
}  // namespace voxhub
