#pragma once

#include "server/frontend/consistency_check.h"
#include "server/frontend/inertial/imu_buffer.h"
#include "server/frontend/sliding_window.h"

namespace voxhub {

// The inertial model takes each step's rotation from the gyroscope, and gravity's direction from
// the accelerometer.
class InertialModel final : public MeasurementModel {
 public:
  explicit InertialModel(SlidingWindow& window);

  void AddSample(const Sample& sample) override;
  void Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) override;
  void AddPriors() override;
  void AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const override;
  void Propagate(FrameIndex frame) override;
  bool RejectOutliers(const MapFit& fit) override;
  void Report(Estimate& estimate) const override;

 private:
  SlidingWindow& window_;
  const Eigen::Isometry3d body_T_imu_;
  ImuBuffer buffer_;
  ConsistencyCheck consistency_;
  double usual_force_ = 0;  // This is a fading mean of the accelerometer's norm.
};

}  // namespace voxhub
