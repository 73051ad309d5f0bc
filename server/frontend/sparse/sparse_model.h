#pragma once

#include <deque>

#include "server/frontend/sliding_window.h"
#include "server/frontend/sparse/sparse_tracker.h"

namespace voxhub {

// The sparse model ties each frame to recent keyframes by tracked corners and by samples of
// surfaces and contours, with one HessianFactor for each camera. These residuals are of the raw
// images, so they also give each camera's velocity and calibration.
class SparseModel final : public MeasurementModel {
 public:
  explicit SparseModel(SlidingWindow& window);

  void Preprocess(PreparedFrame& frame) override;
  void Measure(PreparedFrame& frame, MapFit& fit) override;
  void MeasureWithoutDepth(PreparedFrame& frame, MapFit& fit) override;
  void Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) override;
  void Report(Estimate& estimate) const override;

 private:
  void AddFactor(const CameraFrame& camera, const FrameLocation& location, MapFit& fit);
  void WarnOfIntrinsics(const CameraFrame& camera);

  SlidingWindow& window_;
  std::deque<SparseTracker> trackers_;  // Each camera has one.
  Matrix6d unmodelled_covariance_ = Matrix6d::Zero();
};

}  // namespace voxhub
