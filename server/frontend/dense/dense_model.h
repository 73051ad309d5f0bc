#pragma once

#include <deque>
#include <optional>
#include <span>

#include "server/frontend/sliding_window.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {

// The dense model registers depth and colour to the TSDF by frame-to-model ICP, with one
// HessianFactor for each camera.
class DenseModel final : public MeasurementModel {
 public:
  DenseModel(SlidingWindow& window, gpu::Device& device,
             std::span<gpu::FramePyramid* const> pyramids);

  void Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) override;
  void Measure(PreparedFrame& frame, MapFit& fit) override;

 private:
  // Adds what it finds to the newest frame and to `factors`, and narrows `unobserved` to the
  // motions that its cameras leave free too.
  void AlignSecondaryCameras(PreparedFrame& frame, FactorGraph& factors,
                             std::optional<std::vector<Vector6d>>& unobserved);

  SlidingWindow& window_;
  std::deque<ModelPrediction> predictions_;  // Each camera has one.
  double gain_ = 1;
};

}  // namespace voxhub
