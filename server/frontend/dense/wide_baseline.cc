#include "server/frontend/dense/wide_baseline.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "server/features/lucas_kanade.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::Vector2d;
using Eigen::Vector3d;

constexpr int kThumbnailWidth = 80;

Image<float> Thumbnail(const Image<Rgb>& color, int block) {
  Image<float> grey(color.width / block, color.height / block);
  for (int y = 0; y < grey.height * block; ++y) {
    for (int x = 0; x < grey.width * block; ++x)
      grey.at(x / block, y / block) += LumaOf(color.at(x, y));
  }
  for (float& sum : grey.pixels) sum /= static_cast<float>(block * block);
  return grey;
}

struct Pair {
  Vector3d then;
  Vector3d now;
  Vector3d normal;  // Now.
};

std::vector<Pair> PairsOf(const FrameImages& then, const FrameImages& now,
                          const gpu::Camera& camera, int block,
                          const Eigen::Affine2d& then_from_now) {
  // For a pixel of the thumbnail. NaN without a reading.
  const auto point = [&](const Image<float>& depth_m, const Vector2d& pixel) -> Vector3d {
    const Eigen::Array2d p = ((pixel.array() + 0.5) * block).floor();
    if (!(p.minCoeff() >= 0 && p.x() < camera.width && p.y() < camera.height))
      return {NAN, NAN, NAN};
    const float z = depth_m.at(static_cast<int>(p.x()), static_cast<int>(p.y()));
    const gpu::Float3 ray = camera.Ray(static_cast<float>(p.x()), static_cast<float>(p.y()));
    return Vector3d(ray.x, ray.y, 1) * (z > gpu::kMinDepthM ? z : NAN);
  };
  constexpr int kStride = 2;
  std::vector<Pair> pairs;
  for (int y = 0; y < camera.height / block; y += kStride) {
    for (int x = 0; x < camera.width / block; x += kStride) {
      const Vector2d pixel(x, y);
      const auto across = [&](const Vector2d& step) -> Vector3d {
        return point(now.depth_m, pixel + step) - point(now.depth_m, pixel - step);
      };
      const Pair pair{point(then.depth_m, then_from_now * pixel), point(now.depth_m, pixel),
                      across({kStride, 0}).cross(across({0, kStride})).normalized()};
      if ((pair.then + pair.now + pair.normal).allFinite()) pairs.push_back(pair);
    }
  }
  return pairs;
}

WideBaselineMatch Solve(const std::vector<Pair>& pairs, double normal_spread) {
  // The warp is only good to this angle, and its errors are alike all over the image.
  constexpr double kSigmaRad = 0.02;
  constexpr double kIndependentPairs = 10;
  // This keeps the system regular where the spread of the normals was overrated.
  constexpr double kMinPointShare = 0.05;
  constexpr int kIterations = 10;
  const double point_share = std::max(1 - normal_spread, kMinPointShare);
  WideBaselineMatch result{Eigen::Isometry3d::Identity()};
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    const Eigen::Isometry3d now_T_then = result.then_T_now.inverse();
    const double cauchy_scale = 1 + std::ldexp(16.0, -iteration);
    NormalEquations6 sums{1e-3 * Matrix6d::Identity()};
    for (const auto& [then, now, normal] : pairs) {
      const double sigma = kSigmaRad * now.z();
      const Eigen::Matrix3d metric = (point_share * Eigen::Matrix3d::Identity() +
                                      (1 - point_share) * normal * normal.transpose()) /
                                     (sigma * sigma);
      const Vector3d error = now - now_T_then * then;
      const double weight = kIndependentPairs / static_cast<double>(pairs.size()) /
                            (1 + error.dot(metric * error) / (cauchy_scale * cauchy_scale));
      Eigen::Matrix<double, 3, 6> slope;
      slope << Eigen::Matrix3d::Identity(), -Hat(now);
      const Eigen::Matrix<double, 6, 3> weighted = weight * slope.transpose() * metric;
      sums.hessian += weighted * slope;
      sums.gradient += weighted * error;
    }
    result = {result.then_T_now * Retract(Inverted(sums.hessian) * -sums.gradient), sums.hessian};
  }
  return result;
}

}  // namespace

std::optional<WideBaselineMatch> MatchWideBaseline(const FrameImages& then, const FrameImages& now,
                                                   const gpu::Camera& camera,
                                                   double normal_spread) {
  constexpr size_t kMinPairs = 50;
  if (then.color.empty() || now.color.empty()) return std::nullopt;
  const int block = std::max(camera.width / kThumbnailWidth, 1);
  const std::optional<Eigen::Affine2d> then_from_now =
      FindAffineWarp(Thumbnail(now.color, block), Thumbnail(then.color, block));
  if (!then_from_now) return std::nullopt;
  const std::vector<Pair> pairs = PairsOf(then, now, camera, block, *then_from_now);
  if (pairs.size() < kMinPairs) return std::nullopt;
  return Solve(pairs, normal_spread);
}

}  // namespace voxhub
