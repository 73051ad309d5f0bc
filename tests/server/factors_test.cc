#include <gtest/gtest.h>

#include "gpu/aligner.h"
#include "gpu/to_transform.h"
#include "server/estimation/hessian_factor.h"
#include "server/frontend/structure/manhattan_factor.h"
#include "server/frontend/wheel/floor_factor.h"
#include "server/frontend/wheel/odometry_factor.h"
#include "tests/server/derivatives.h"
#include "tools/doctor/workbench.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/random.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::MatrixXd;
using Eigen::Vector3d;
using Eigen::VectorXd;

// A base that speeds up along a curve.
OdometryBuffer CurvingOdometry() {
  OdometryBuffer log;
  for (int64_t ms = 0; ms <= 1000; ++ms) {
    const double t = 1e-3 * static_cast<double>(ms);
    log.Add({ms * 1'000'000, Retract({t * t, 0.3 * t * t, 0, 0, 0.1 * t, 0.5 * t * t})});
  }
  return log;
}

RelativePoseFactor OdometryAt(const OdometryBuffer& log, const Values& values) {
  const int64_t from_ns = OdometryStamp(400'000'000, values);
  const int64_t to_ns = OdometryStamp(500'000'000, values);
  return OdometryFactor(2, log.Between(from_ns, to_ns), log, from_ns, to_ns, values);
}

TEST(Factors, EveryJacobianIsTheNumericalDerivative) {
  const OdometryBuffer log = CurvingOdometry();
  for (int seed = 0; seed < 5; ++seed) {
    Values values = RandomPoses(seed);
    values.Set(kOdometryCalibration, Eigen::VectorXd(0.05 * Random(seed, 1).head<4>()));
    values.SetScalar(kOdometryTimeOffset, 0.05 * Random(seed, 2)[0]);
    values.SetScalar(kManhattanHeading, 0.05 * Random(seed, 2)[1]);
    const Isometry3d mount = Retract(0.5 * Random(seed, 10));
    const Matrix6d root = Adjoint(mount);
    const std::pair<const char*, Factor> factors[] = {
        {"Hessian", HessianFactor(2, {root.transpose() * root, Random(seed, 12)},
                                  Retract(0.2 * Random(seed, 13)), mount)},
        {"constant velocity", ConstantVelocityFactor(2, Random(seed, 14), 0.1, {})},
        {"floor", FloorFactor{2, 0.3, {}, 0.02, 0.05}},
        {"Manhattan", ManhattanFactor{2, mount.linear(), {1, 2, 3}}},
        {"odometry", OdometryAt(log, values)}};
    for (const auto& [name, factor] : factors) ExpectNumericalJacobian(name, factor, values);
  }
}

TEST(Factors, OdometryChangesWithItsParametersAsItSays) {
  const OdometryBuffer log = CurvingOdometry();
  Values values;
  values.Set(kOdometryCalibration, Eigen::VectorXd::Zero(4));
  values.SetScalar(kOdometryTimeOffset, 0);
  const RelativePoseFactor factor = OdometryAt(log, values);
  Eigen::Matrix<double, 6, 5> jacobian;
  jacobian << factor.parameters.at(0).jacobian, factor.parameters.at(1).jacobian;
  for (int i = 0; i < values.dimension(); ++i) {
    Values changed = values;
    changed.Retract(0.002 * VectorXd::Unit(values.dimension(), i));
    const Vector6d slope = (OdometryAt(log, changed).motion - factor.motion) / 0.002;
    EXPECT_TRUE(jacobian.col(i).isApprox(slope, 0.01)) << i;
  }
}

template <typename T>
Image<T> Download(gpu::Device& device, const gpu::ImageRef<T>& ref) {
  Image<T> image(ref.width, ref.height);
  device.Download(
      {image.pixels.data(),
       ref.pixels,
       {sizeof(T) * ref.width, static_cast<size_t>(ref.height), sizeof(T) * ref.stride}});
  return image;
}

// The residuals of all pixels in double precision, as functions of the camera's motion. Partners
// and weights are those of the pose that `k` holds.
std::vector<std::function<double(const Isometry3d&)>> PixelRows(gpu::Device& device,
                                                                const gpu::AlignPixels& k) {
  const auto get = [&device](const auto& ref) { return Download(device, ref); };
  const Image<float> z = get(k.model.depth), light = get(k.model.intensity),
                     nx = get(k.model.normal_x), ny = get(k.model.normal_y),
                     nz = get(k.model.normal_z), gu = get(k.model.gradient_u),
                     gv = get(k.model.gradient_v), frame_z = get(k.depth),
                     frame_light = get(k.intensity);
  const gpu::Camera c = k.model.camera;
  const auto ray = [c](int x, int y) { return Vector3d((x - c.cx) / c.fx, (y - c.cy) / c.fy, 1); };
  const auto pixel = [c](const Vector3d& p) {
    return Eigen::Vector2d(c.fx * p.x() / p.z() + c.cx, c.fy * p.y() / p.z() + c.cy);
  };
  const auto root_weight = [](double error, double sigma) {
    return 1 / std::hypot(sigma, error / 2);
  };
  const Eigen::Affine3d frame_T_model = gpu::ToAffine(k.frame_T_model);
  std::vector<std::function<double(const Isometry3d&)>> rows;
  for (int i = 0; i < c.width * c.height; ++i) {
    const Vector3d point = frame_T_model * (ray(i % c.width, i / c.width) * z.pixels[i]);
    const Vector3d normal =
        frame_T_model.linear() * Vector3d(nx.pixels[i], ny.pixels[i], nz.pixels[i]);
    const Eigen::Vector2d at = pixel(point);
    if (normal.dot(point) >= 0 || at.minCoeff() < 0 || at.x() >= c.width - 1 ||
        at.y() >= c.height - 1)
      continue;
    const Eigen::Vector2i nearest = at.array().round().cast<int>();
    const Vector3d measured = ray(nearest.x(), nearest.y()) * frame_z.at(nearest.x(), nearest.y());
    const double sigma = k.noise.SigmaM(static_cast<float>(measured.z())) + k.slack_m;
    if (measured.z() <= 0 || std::abs(measured.z() - point.z()) >= k.max_gap_m + 3 * sigma)
      continue;
    rows.emplace_back(
        [=, weight = root_weight(normal.dot(measured - point), sigma)](const Isometry3d& motion) {
          return weight * normal.dot(motion * measured - point);
        });

    double seen = 0;
    for (int corner = 0; corner < 4; ++corner) {
      const Eigen::Vector2i p = at.cast<int>() + Eigen::Vector2i(corner & 1, corner >> 1);
      const float value = frame_light.at(p.x(), p.y());
      seen += (1 - (at - p.cast<double>()).array().abs()).prod() * (value > 0 ? value : NAN);
    }
    if (std::isnan(seen) || light.pixels[i] <= 0) continue;
    const double error = light.pixels[i] - k.gain * seen;
    rows.emplace_back([=, slope = Eigen::Vector2d(gu.pixels[i], gv.pixels[i]),
                       weight = root_weight(error, k.intensity_sigma)](const Isometry3d& motion) {
      return weight * (error - slope.dot(pixel(motion.inverse() * point) - at));
    });
  }
  return rows;
}

TEST(Factors, TheReducedSystemIsThatOfAllPixels) {
  constexpr gpu::Camera kCamera{43, 31, 36, 37, 21.2f, 15.1f};
  const Isometry3d local_T_view = Looking({0.3, 0.3, 1.4}, 0.6, 0.45);
  const Isometry3d local_T_camera =
      local_T_view * Retract({0.01, -0.006, 0.008, 0.004, -0.007, 0.005});
  const Isometry3d body_T_camera = Looking({0.2, -0.1, 1.1}, 0.3, 0.2);
  gpu::Workbench bench(gpu::MakeCpuDevice(), 0.04f, kCamera);
  bench.Integrate(ExactFrame(sim::FurnishedRoom(), local_T_view, kCamera), local_T_view);
  gpu::Aligner aligner(*bench.device, bench.pyramid);
  aligner.RenderModel(*bench.device, bench.Volumes(), local_T_view);
  const Isometry3d view_T_camera = local_T_view.inverse() * local_T_camera;
  const gpu::AlignmentWeights weights{0.01f, 0.1f, 5, 1.02f};

  const auto [geometry, color, overlap, inliers, gain] =
      aligner.Linearize(*bench.device, bench.pyramid, 0, view_T_camera, weights);
  Values state;
  state.Set(BodyPose(0), local_T_camera * body_T_camera.inverse());
  const LinearFactor reduced =
      HessianFactor(0, {geometry.hessian + color.hessian, geometry.gradient + color.gradient},
                    local_T_camera, body_T_camera)
          .Linearize(state);
  const MatrixXd small = DenseJacobian(reduced, state);

  const auto rows =
      PixelRows(*bench.device, aligner.Pairs(bench.pyramid, 0, view_T_camera, weights));
  ASSERT_GT(rows.size(), 500u);
  const auto residuals = [&](const Values& s) {
    const Isometry3d motion = local_T_camera.inverse() * s.pose(BodyPose(0)) * body_T_camera;
    VectorXd values(rows.size());
    for (int i = 0; i < values.size(); ++i) values[i] = rows[i](motion);
    return values;
  };
  const MatrixXd large = Numerically(state, residuals);
  const auto product = [](const MatrixXd& a, const MatrixXd& b) -> MatrixXd {
    return a.transpose() * b;
  };
  EXPECT_TRUE(product(small, small).isApprox(product(large, large), 1e-4));
  EXPECT_TRUE(product(small, reduced.residual).isApprox(product(large, residuals(state)), 1e-3));
}

}  // namespace
}  // namespace voxhub
