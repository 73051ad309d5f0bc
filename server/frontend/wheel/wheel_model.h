#pragma once

#include "server/frontend/consistency_check.h"
#include "server/frontend/sliding_window.h"
#include "server/frontend/wheel/odometry_buffer.h"
#include "server/frontend/wheel/slip_detector.h"

namespace voxhub {

// The wheel model turns a base's odometry into the motion prior, calibrates it online, and detects
// slip and wrong extrinsics. For a wheeled robot it also holds the base to the floor.
class WheelModel final : public MeasurementModel {
 public:
  explicit WheelModel(SlidingWindow& window)
      : window_(window), buffer_(window.rig().options.sensors.odometry) {}

  void AddSample(const Sample& sample) override;
  void Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) override;
  void AddPriors() override;
  void AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const override;
  void Propagate(FrameIndex frame) override;
  bool RejectOutliers(const MapFit& fit) override;
  void Report(Estimate& estimate) const override;

 private:
  // Returns the stamps of a frame and the one before it, on the odometry's clock.
  std::pair<int64_t, int64_t> IntervalTo(FrameIndex frame) const;
  void CheckExtrinsics(const Vector6d& observed, const Vector6d& measured);
  bool extrinsics_are_wrong() const {
    return consistency_.Never() &&
           (rotated_consistency_.Mostly() || !window_.diagnostics().intrinsics_are_suspect);
  }
  bool on_floor() const { return window_.rig().assumptions.wheeled && !extrinsics_are_wrong(); }

  SlidingWindow& window_;
  OdometryBuffer buffer_;
  SlipDetector slip_;
  ConsistencyCheck consistency_;
  // This one supposes that `base_T_camera` lacks the optical rotation.
  ConsistencyCheck rotated_consistency_;
};

}  // namespace voxhub
