#pragma once

#include <optional>

#include "server/frontend/consistency_check.h"
#include "server/frontend/inertial/imu_buffer.h"
#include "server/frontend/inertial/imu_factor.h"
#include "server/frontend/sliding_window.h"

namespace voxhub {

// The inertial model adds one preintegrated ImuFactor for each frame. It estimates the velocity,
// both biases, the direction of gravity and the IMU's time offset, and detects an IMU that is set
// up wrong.
class InertialModel final : public MeasurementModel {
 public:
  explicit InertialModel(SlidingWindow& window);

  void AddSample(const Sample& sample) override;
  void Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) override;
  void AddPriors() override;
  void Predict() override;
  void AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const override;
  void Propagate(FrameIndex frame) override;
  bool RejectOutliers(const MapFit& fit) override;
  void Report(Estimate& estimate) const override;

 private:
  bool extrinsics_are_wrong() const {
    return consistency_.Never() && !window_.diagnostics().intrinsics_are_suspect;
  }
  double TimeOffsetS() const;
  // Returns the factor of the step to a frame, if the samples cover it.
  std::optional<ImuFactor> FactorTo(FrameIndex frame) const;
  bool IsLikeGravity(double force) const;

  SlidingWindow& window_;
  const ImuOptions& options_;
  const Eigen::Isometry3d body_T_imu_;
  ImuBuffer buffer_;
  ConsistencyCheck consistency_;
  double usual_force_ = 0;  // This is a fading mean of the accelerometer's norm.
};

}  // namespace voxhub
