#pragma once

#include <array>
#include <deque>

#include "gpu/sensor_model.h"
#include "server/bundle/correspondences.h"

namespace voxhub {

// This estimates a depth camera's noise from the point-to-plane residuals between its keyframes.
class NoiseEstimator {
 public:
  explicit NoiseEstimator(const gpu::DepthNoise& initial) : initial_(initial), noise_(initial) {}

  void Add(const Correspondences& correspondences, const PairEstimate& estimate);

  // It changes only when the residuals clearly contradict it.
  const gpu::DepthNoise& noise() const { return noise_; }

 private:
  void Refit();

  // A band of depths has its latest residuals.
  struct Band {
    std::deque<float> residuals_m;
    double depth_m = 0;
  };

  gpu::DepthNoise initial_;
  gpu::DepthNoise noise_;
  std::array<Band, 10> bands_;
};

}  // namespace voxhub
