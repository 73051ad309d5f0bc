#include <gtest/gtest.h>

#include "gpu/aligner.h"
#include "gpu/to_transform.h"
#include "server/estimation/fixed_lag_smoother.h"
#include "server/estimation/hessian_factor.h"
#include "server/frontend/constant_velocity_factor.h"
#include "server/frontend/inertial/gravity_factor.h"
#include "server/frontend/inertial/gyroscope_factor.h"
#include "server/frontend/structure/manhattan_factor.h"
#include "server/frontend/wheel/floor_factor.h"
#include "server/frontend/wheel/odometry_factor.h"
#include "tests/gpu/workbench.h"
#include "tests/server/derivatives.h"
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

RelativePoseFactor OdometryAt(const OdometryBuffer& log, const State& state) {
  const int64_t from_ns = OdometryStamp(400'000'000, state.parameters);
  const int64_t to_ns = OdometryStamp(500'000'000, state.parameters);
  return OdometryFactor(log.Between(from_ns, to_ns), log, from_ns, to_ns, state.parameters);
}

TEST(Factors, EveryJacobianIsTheNumericalDerivative) {
  const OdometryBuffer log = CurvingOdometry();
  for (int seed = 0; seed < 5; ++seed) {
    const State state = RandomState(seed);
    const Isometry3d mount = Retract(0.5 * Random(seed, 10));
    const Matrix6d root = Adjoint(mount);
    const GravityFactor gravity{Random(seed, 11).head<3>(), 0.03, 0.05, mount};
    GravityFactor fixed = gravity;
    fixed.FixAcceleration(state, 2);
    EXPECT_TRUE(fixed(state, 2).value.isApprox(gravity(state, 2).value));
    const std::pair<const char*, Factor> factors[] = {
        {"camera", HessianFactor({root.transpose() * root, Random(seed, 12)},
                                 Retract(0.2 * Random(seed, 13)), mount)},
        {"coasting", ConstantVelocityFactor(Random(seed, 14), 0.1)},
        {"floor", FloorFactor{0.3}},
        {"gravity", gravity},
        {"fixed gravity", fixed},
        {"gyroscope", GyroscopeFactor({0.1, -0.2, 0.05}, 0.1, mount.linear(), state.parameters)},
        {"manhattan", ManhattanFactor{mount.linear(), Vector6d(0, 0, 0, 1, 2, 3).asDiagonal()}},
        {"odometry", OdometryAt(log, state)}};
    for (const auto& [name, factor] : factors) {
      const MatrixXd expected =
          Numerically(state, [&factor = factor](const State& s) { return factor(s, 2).value; });
      EXPECT_TRUE(factor(state, 2).derivative.ToMatrix(state.size()).isApprox(expected, 1e-6))
          << name;
    }
  }
}

TEST(Factors, OdometryChangesWithItsParametersAsItSays) {
  const OdometryBuffer log = CurvingOdometry();
  const State state;
  const RelativePoseFactor factor = OdometryAt(log, state);
  for (int i = 0; i <= State::kOdometryClock - State::kOdometryScale; ++i) {
    State changed = state;
    changed.parameters[State::kOdometryScale + i] = 0.002;
    const Vector6d slope = (OdometryAt(log, changed).motion - factor.motion) / 0.002;
    EXPECT_TRUE(factor.by_parameters.col(i).isApprox(slope, 0.01)) << i;
  }
}

template <typename T>
Image<T> Download(gpu::Device& device, const gpu::ImageRef<T>& ref) {
  Image<T> image(ref.width, ref.height);
  device.Download(image.pixels.data(), ref.pixels,
                  {sizeof(T) * ref.width, static_cast<size_t>(ref.height), sizeof(T) * ref.stride});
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
  const State state{.local_T_body = {local_T_camera * body_T_camera.inverse()}};
  const Residual reduced =
      HessianFactor({geometry.hessian + color.hessian, geometry.gradient + color.gradient},
                    local_T_camera, body_T_camera)(state, 0);
  const MatrixXd small = reduced.derivative.ToMatrix(state.size());

  const auto rows =
      PixelRows(*bench.device, aligner.Pairs(bench.pyramid, 0, view_T_camera, weights));
  ASSERT_GT(rows.size(), 500u);
  const auto residuals = [&](const State& s) {
    const Isometry3d motion = local_T_camera.inverse() * s.local_T_body[0] * body_T_camera;
    VectorXd values(rows.size());
    for (int i = 0; i < values.size(); ++i) values[i] = rows[i](motion);
    return values;
  };
  const MatrixXd large = Numerically(state, residuals);
  const auto product = [](const MatrixXd& a, const MatrixXd& b) -> MatrixXd {
    return a.transpose() * b;
  };
  EXPECT_TRUE(product(small, small).isApprox(product(large, large), 1e-4));
  EXPECT_TRUE(product(small, reduced.value).isApprox(product(large, residuals(state)), 1e-3));
}

TEST(SlidingWindow, EndsWhereTheWholeProblemDoes) {
  constexpr int kFrames = 20;
  const State start{.local_T_body = {Isometry3d::Identity()}};
  SlidingWindow whole(start, VectorXd::Constant(start.size(), 0.02));
  SlidingWindow sliding = whole;
  SlidingWindow::Factors all(1);
  SlidingWindow::Factors recent(1);
  Isometry3d truth = Isometry3d::Identity();
  for (int frame = 1; frame < kFrames; ++frame) {
    const Vector6d motion(0.05, 0, 0, 0, 0, 0.03);
    truth = truth * Retract(motion);
    std::vector<Factor> factors = {
        RelativePoseFactor{motion + 0.001 * Random(frame, 0), 300 * Matrix6d::Identity()},
        GyroscopeFactor(motion.tail<3>() + Vector3d(0.001, 0, 0), 0.1, Eigen::Matrix3d::Identity(),
                        start.parameters),
        FloorFactor{}};
    if (frame % 3 == 0) {
      factors.emplace_back(HessianFactor({1e5 * Matrix6d::Identity()},
                                         truth * Retract(0.002 * Random(frame, 1)),
                                         Isometry3d::Identity()));
    }
    all.push_back(factors);
    recent.push_back(factors);
    for (SlidingWindow* window : {&whole, &sliding}) window->state().local_T_body.push_back(truth);
    for (int i = 0; i < 3; ++i) sliding.Step(recent);
    if (frame > 3 && frame + 1 < kFrames && sliding.Absorb(recent[sliding.first_open_frame()]))
      recent.erase(recent.begin());
  }
  for (int i = 0; i < 5; ++i) whole.Step(all);
  EXPECT_LE(sliding.state().frame_count(), 6);
  const Isometry3d& expected = whole.state().local_T_body.back();
  EXPECT_GT(Local(truth.inverse() * expected).norm(), 1e-3);
  EXPECT_LT(Local(sliding.state().local_T_body.back().inverse() * expected).norm(), 3e-5);
  const auto covariance = [](const SlidingWindow& window) {
    return window.CovarianceOf(LocalFromBody(window.state(), window.state().newest()).derivative);
  };
  EXPECT_GT(covariance(whole).trace(), 0);
  EXPECT_TRUE(covariance(sliding).isApprox(covariance(whole), 0.01));
  EXPECT_NEAR(sliding.state().parameters[State::kGyroscopeBias],
              whole.state().parameters[State::kGyroscopeBias], 1e-4);
}

}  // namespace
}  // namespace voxhub
