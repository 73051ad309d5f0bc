#pragma once

#include <deque>
#include <span>

#include "server/frontend/dynamic/background_hypothesis.h"
#include "server/frontend/dynamic/segmenter.h"
#include "server/frontend/sliding_window.h"

namespace voxhub {

// The dynamic model segments moving objects. It weighs each pixel of dense alignment by its
// probability of being static, and keeps dynamic pixels out of the TSDF.
class DynamicModel final : public MeasurementModel {
 public:
  DynamicModel(SlidingWindow& window, gpu::Device& device,
               std::span<gpu::FramePyramid* const> pyramids);

  void Measure(PreparedFrame& frame, MapFit& fit) override;
  void Verify(const PreparedFrame& frame, MapFit& fit) override;
  void Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) override;

 private:
  bool FarCornersAgree(const CameraFrame& camera, const Eigen::Isometry3d& by_background);

  SlidingWindow& window_;
  std::deque<Segmenter> segmenters_;  // Each camera has one.
  BackgroundHypothesis background_;
  double recent_turn_rate_ = 0;
  bool is_vague_ = false;  // At a low rate, the camera may have turned unseen.
  Values predicted_;       // The window had these before the newest frame was aligned.
};

}  // namespace voxhub
