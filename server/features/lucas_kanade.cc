#include "server/features/lucas_kanade.h"

#include <cmath>
#include <vector>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::Affine2d;
using Eigen::Vector2d;

Image<float> Halved(const Image<float>& image) {
  Image<float> half(image.width / 2, image.height / 2);
  for (int y = 0; y < 2 * half.height; ++y) {
    for (int x = 0; x < 2 * half.width; ++x) half.at(x / 2, y / 2) += image.at(x, y) / 4;
  }
  return half;
}

// Calls `visit(x, y, value of to)` for each inner pixel of `from` that `warp` takes into `to`.
template <typename Visit>
void ForEachPair(const Image<float>& to, const Affine2d& warp, const Visit& visit) {
  for (int y = 1; y + 1 < to.height; ++y) {
    for (int x = 1; x + 1 < to.width; ++x) {
      const Vector2d p = warp * Vector2d(x, y);
      if (!(p.x() >= 0 && p.y() >= 0 && p.x() < to.width - 1 && p.y() < to.height - 1)) continue;
      const int u = static_cast<int>(p.x());
      const int v = static_cast<int>(p.y());
      const auto along = [&](int row) {
        return to.at(u, row) + (p.x() - u) * (to.at(u + 1, row) - to.at(u, row));
      };
      visit(x, y, along(v) + (p.y() - v) * (along(v + 1) - along(v)));
    }
  }
}

// The line that takes the grey levels of `to` to those of `from`, and how well they lie on it.
struct Likeness {
  double correlation = 0;
  double gain = 1;
  double offset = 0;
};

Likeness Compare(const Image<float>& from, const Image<float>& to, const Affine2d& warp) {
  constexpr double kMinOverlap = 0.3;
  // Grey levels. An image that varies less has no pattern.
  constexpr double kMinContrast = 2;
  Eigen::Matrix3d moments = Eigen::Matrix3d::Zero();
  ForEachPair(to, warp, [&](int x, int y, double seen) {
    const Eigen::Vector3d sample(from.at(x, y), seen, 1);
    moments += sample * sample.transpose();
  });
  if (moments(2, 2) <= kMinOverlap * static_cast<double>(from.pixels.size())) return {};
  moments /= moments(2, 2);
  const Vector2d mean = moments.col(2).head<2>();
  const Eigen::Matrix2d spread = moments.topLeftCorner<2, 2>() - mean * mean.transpose();
  if (spread.diagonal().minCoeff() < kMinContrast * kMinContrast) return {};
  const double gain = std::sqrt(spread(0, 0) / spread(1, 1));
  return {spread(0, 1) * gain / spread(0, 0), gain, mean[0] - gain * mean[1]};
}

Affine2d BestShift(const Image<float>& from, const Image<float>& to) {
  Affine2d best = Affine2d::Identity();
  double best_correlation = 0;
  for (int y = -to.height / 3; y <= to.height / 3; ++y) {
    for (int x = -to.width / 3; x <= to.width / 3; ++x) {
      const Affine2d shift(Eigen::Translation2d(x, y));
      const double correlation = Compare(from, to, shift).correlation;
      if (correlation <= best_correlation) continue;
      best_correlation = correlation;
      best = shift;
    }
  }
  return best;
}

// Inverse compositional Lucas-Kanade, under a Cauchy loss for the parallax that no warp explains.
Affine2d Refine(const Image<float>& from, const Image<float>& to, Affine2d warp) {
  constexpr int kMaxIterations = 12;
  constexpr double kCauchyScaleLevels = 15;
  constexpr double kSettledPx = 0.02;
  const Eigen::Translation2d centre(from.width / 2.0, from.height / 2.0);
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    const Likeness likeness = Compare(from, to, warp);
    NormalEquations6 sums{Matrix6d::Identity()};  // Damped, for images of stripes.
    ForEachPair(to, warp, [&](int x, int y, double seen) {
      const Eigen::Vector3d place((x - centre.x()) / centre.x(), (y - centre.y()) / centre.x(), 1);
      Vector6d slope;
      slope << place * (from.at(x + 1, y) - from.at(x - 1, y)) / 2,
          place * (from.at(x, y + 1) - from.at(x, y - 1)) / 2;
      const double error = likeness.gain * seen + likeness.offset - from.at(x, y);
      const double weight = 1 / (1 + error * error / (kCauchyScaleLevels * kCauchyScaleLevels));
      sums.hessian += weight * slope * slope.transpose();
      sums.gradient += weight * error * slope;
    });
    const Vector6d step = Inverted(sums.hessian) * sums.gradient;
    Affine2d change(Eigen::Translation2d(step[2], step[5]));
    change.linear() += Eigen::Matrix2d{{step[0], step[1]}, {step[3], step[4]}} / centre.x();
    warp = warp * (centre * change * centre.inverse()).inverse();
    if (step.norm() < kSettledPx) break;
  }
  return warp;
}

}  // namespace

std::optional<Affine2d> FindAffineWarp(const Image<float>& from, const Image<float>& to) {
  constexpr int kCoarsestWidth = 30;
  constexpr double kMinCorrelation = 0.7;
  std::vector<std::pair<Image<float>, Image<float>>> levels = {{from, to}};
  while (levels.back().first.width > kCoarsestWidth) {
    levels.emplace_back(Halved(levels.back().first), Halved(levels.back().second));
  }
  const Affine2d fine_from_coarse = Eigen::Translation2d(0.5, 0.5) * Eigen::Scaling(2.0);
  Affine2d warp = BestShift(levels.back().first, levels.back().second);
  for (auto level = levels.rbegin(); level != levels.rend(); ++level) {
    if (level != levels.rbegin()) warp = fine_from_coarse * warp * fine_from_coarse.inverse();
    warp = Refine(level->first, level->second, warp);
  }
  if (Compare(from, to, warp).correlation < kMinCorrelation) return std::nullopt;
  return warp;
}

}  // namespace voxhub
