#include "server/bundle/noise_estimator.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

namespace voxhub {

void NoiseEstimator::Add(const Correspondences& correspondences, const PairEstimate& estimate) {
  constexpr size_t kMaxResiduals = 600;
  // On a steeper surface the residual is mostly that of the pose.
  constexpr double kMinFacing = 0.4;
  constexpr double kNearestM = 0.3;
  for (const auto& [host, target_reading] : correspondences.surfaces) {
    const Eigen::Vector3d point = estimate.host.DepthPoint(host.reading);
    const Eigen::Vector3d seen =
        estimate.target_T_host.inverse() * estimate.target.DepthPoint(target_reading);
    const double facing = std::abs(host.normal.dot(point) / point.z());
    if (facing < kMinFacing) continue;
    const double z = (host.reading.z() + target_reading.z()) / 2;
    Band& band = bands_[static_cast<size_t>(
        std::clamp(2 * std::log2(z / kNearestM), 0.0, bands_.size() - 1.0))];
    if (band.residuals_m.size() == kMaxResiduals) band.residuals_m.pop_front();
    band.residuals_m.push_back(
        static_cast<float>(std::abs(host.normal.dot(point - seen)) / facing));
    band.depth_m += (z - band.depth_m) / static_cast<double>(band.residuals_m.size());
  }
  Refit();
}

// Fits the noise model to each band's median by least squares on their ratios.
void NoiseEstimator::Refit() {
  constexpr size_t kMinResiduals = 150;
  // A residual has the noise of two readings, each of which is a mean over several pixels.
  constexpr double kSigmaPerMedian = 1.483 / std::numbers::sqrt2 * 1.5;
  // The model stays as it is while the fit is within these ratios of it.
  constexpr double kMinRatio = 0.55;
  constexpr double kMaxRatio = 1.5;
  // The initial model counts as a tenth of a band, which decides what the bands leave open.
  constexpr double kInitialWeight = 0.01;
  const Eigen::Vector2d initial(initial_.floor_m, initial_.growth_per_m);
  Eigen::Matrix2d hessian = kInitialWeight * initial.cwiseAbs2().cwiseInverse().asDiagonal();
  Eigen::Vector2d sum = kInitialWeight * initial.cwiseInverse();
  std::vector<float> depths_m;
  for (const Band& band : bands_) {
    if (band.residuals_m.size() < kMinResiduals) continue;
    std::vector<float> residuals(band.residuals_m.begin(), band.residuals_m.end());
    const auto middle = residuals.begin() + std::ssize(residuals) / 2;
    std::ranges::nth_element(residuals, middle);
    depths_m.push_back(static_cast<float>(band.depth_m));
    // Even where readings agree exactly, a camera is not taken to be far better than it is said to
    // be.
    const double sigma_m =
        std::max(kSigmaPerMedian * *middle, initial_.SigmaM(depths_m.back()) / 2.0);
    const Eigen::Vector2d row = Eigen::Vector2d(1, band.depth_m * band.depth_m) / sigma_m;
    hessian += row * row.transpose();
    sum += row;
  }
  const Eigen::Vector2f fit = (hessian.inverse() * sum).cwiseMax(initial / 2).cast<float>();
  const gpu::DepthNoise fitted{fit[0], fit[1]};
  const auto differs = [&](float z) {
    const double ratio = fitted.SigmaM(z) / noise_.SigmaM(z);
    return ratio > kMaxRatio || ratio < kMinRatio;
  };
  if (fitted.IsSound() && std::ranges::any_of(depths_m, differs)) noise_ = fitted;
}

}  // namespace voxhub
