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
  void Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) override;

 private:
  // The last integrated frame serves to initialize the next one after a large motion.
  struct ReferenceFrame {
    FrameImages images;
    Eigen::Isometry3d local_T_camera;
  };

  // Each adds what it finds to the newest frame and to `factors`. The first returns the sum of the
  // projections onto the motions that its cameras observed, if any did.
  std::optional<Matrix6d> AlignSecondaryCameras(const PreparedFrame& frame, FactorGraph& factors);
  Alignment AlignFirstCamera(const PreparedFrame& frame, const FactorGraph& factors);

  SlidingWindow& window_;
  std::deque<ModelPrediction> predictions_;  // Each camera has one.
  double gain_ = 1;
  std::optional<ReferenceFrame> reference_;
};

}  // namespace voxhub
