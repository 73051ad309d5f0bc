#include "server/registration/model_prediction.h"

#include <algorithm>
#include <cmath>

#include "server/geometry/se3.h"

namespace voxhub {

ModelPrediction::ModelPrediction(gpu::Device& device, const gpu::FramePyramid& frame)
    : device_(device), frame_(frame), aligner_(device, frame) {}

// A view shows the model well enough for a few frames: its surfaces barely change, and from nearby
// it hides little of what the camera sees. Rendering costs more than aligning.
void ModelPrediction::Update(const std::vector<gpu::PlacedVolume>& model,
                             const Eigen::Isometry3d& local_T_camera) {
  // At the pace of a hand the count decides. That keeps devices in step, whose rounding may put
  // them on different sides of a threshold.
  constexpr int kMaxUses = 4;
  constexpr double kMaxOffsetM = 0.08;
  constexpr double kMaxTurnRad = 0.1;
  constexpr int kMinHalvedPixels = 40'000;
  const Vector6d offset = Local(view_T_local_ * local_T_camera);
  const int reuse = degraded_ ? 2 : 1;
  if (uses_left_ == 0 || offset.head<3>().norm() >= reuse * kMaxOffsetM ||
      offset.tail<3>().norm() >= reuse * kMaxTurnRad) {
    const gpu::Camera& camera = aligner_.camera(0);
    finest_level_ = degraded_ && camera.width * camera.height >= kMinHalvedPixels ? 1 : 0;
    aligner_.RenderModel(device_, model, local_T_camera, finest_level_);
    view_T_local_ = local_T_camera.inverse();
    reference_view_ = nullptr;
    // A young model gains much from each frame.
    uses_left_ = views_rendered_ = std::min(views_rendered_ + 1, reuse * kMaxUses);
  }
  --uses_left_;
}

gpu::DenseTerm ModelPrediction::Linearize(int level, const Eigen::Isometry3d& local_T_camera,
                                          double gain) const {
  // Neighbouring pixels share most of their error, so an image counts as this many readings.
  constexpr double kIndependentPixels = 1000;
  gpu::DenseTerm term = aligner_.Linearize(device_, frame_, level, view_T_local_ * local_T_camera,
                                           WeightsAt(level, gain));
  const gpu::Camera& camera = aligner_.camera(level);
  const double scale = kIndependentPixels / (camera.width * camera.height);
  for (NormalEquations6* part : {&term.geometry, &term.color}) {
    *part = {scale * part->hessian, scale * part->gradient, scale * part->cost};
  }
  return term;
}

gpu::GradientCorrelation ModelPrediction::CorrelateGradients(
    int level, const Eigen::Isometry3d& local_T_camera, double gain) const {
  return aligner_.CorrelateGradients(device_, frame_, level, view_T_local_ * local_T_camera,
                                     WeightsAt(level, gain), degraded_ ? 3 : 2);
}

std::shared_ptr<const ReferenceView> ModelPrediction::AsReferenceView() const {
  if (!reference_view_) {
    reference_view_ = std::make_shared<ReferenceView>(
        aligner_.DownloadLowRes(device_, frame_), view_T_local_.inverse(), frame_.voxel_size_m());
  }
  return reference_view_;
}

// Coarse levels start farther from the answer, so they pair and trust more widely.
gpu::AlignmentWeights ModelPrediction::WeightsAt(int level, double gain) const {
  // The model itself is only good to a part of a voxel.
  constexpr double kSlackVoxels = 0.3;
  constexpr double kSlackM = 0.002;
  constexpr double kMaxGapM = 0.04;
  // Grey levels. Far above a sensor's noise: it stands for shine, blur and colour that is a little
  // off its depth, and so lets colour lead only where geometry has no say.
  constexpr float kIntensitySigma = 20;
  const double coarseness = std::ldexp(1.0, level);
  const double voxel_m = frame_.voxel_size_m();
  return {.slack_m = static_cast<float>(kSlackVoxels * voxel_m + kSlackM * (coarseness - 1)),
          .max_gap_m = static_cast<float>(voxel_m + kMaxGapM * coarseness),
          .intensity_sigma = kIntensitySigma,
          .gain = static_cast<float>(gain)};
}

}  // namespace voxhub
