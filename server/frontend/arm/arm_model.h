#pragma once

#include <map>

#include "server/frontend/arm/encoders.h"
#include "server/frontend/sliding_window.h"

namespace voxhub {

// The arm model estimates the joints of an articulated robot along with its pose (Klingensmith's
// ARM-SLAM). Encoders give the motion prior. Depth that shows the robot itself is aligned with its
// link geometry, and then removed from the images.
class ArmModel final : public MeasurementModel {
 public:
  explicit ArmModel(SlidingWindow& window);

  void AddSample(const Sample& sample) override;
  absl::Status CheckReady() const override { return encoders_.CheckReady(); }
  void Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) override;
  void AddPriors() override;
  void Predict() override;
  void AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const override;
  void Propagate(FrameIndex frame) override;
  void PlaceBase(Extrinsics& base) const override;
  void PlaceCamera(size_t camera, int64_t stamp_ns, const Eigen::Isometry3d& base_T_later,
                   Extrinsics& extrinsics) const override;
  void Preprocess(PreparedFrame& frame) override;
  bool RejectOutliers(const MapFit& fit) override;
  void Report(Estimate& estimate) const override;

 private:
  Encoders::Step StepTo(FrameIndex frame) const;
  // Goes on with this calibration. The camera stays where it is.
  void Recalibrate(const ArmCalibration& calibration);

  SlidingWindow& window_;
  const Articulation& articulation_;
  Encoders encoders_;
  bool hand_eye_is_a_guess_;
  // These come from what the cameras saw of the robot itself.
  std::map<FrameIndex, FactorGraph> self_factors_;
};

}  // namespace voxhub
