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

double ModelPrediction::InformationScale(int level) const {
  // Neighbouring pixels share most of their error, so an image counts as this many readings.
  constexpr double kIndependentPixels = 1000;
  const gpu::Camera& camera = aligner_.camera(level);
  return kIndependentPixels / (camera.width * camera.height);
}

gpu::DenseTerm ModelPrediction::Scaled(gpu::DenseTerm term, int level) const {
  const double scale = InformationScale(level);
  for (NormalEquations6* part : {&term.geometry, &term.color}) {
    *part = {scale * part->hessian, scale * part->gradient, scale * part->cost};
  }
  return term;
}

gpu::DenseTerm ModelPrediction::Linearize(int level, const Eigen::Isometry3d& local_T_camera,
                                          double gain) const {
  return Scaled(aligner_.Linearize(device_, frame_, level, view_T_local_ * local_T_camera,
                                   WeightsAt(level, gain)),
                level);
}

std::pair<gpu::DenseTerm, gpu::GradientCorrelation> ModelPrediction::LinearizeAndCorrelate(
    int gradient_level, const Eigen::Isometry3d& local_T_camera, double gain) const {
  const auto [term, gradients] = aligner_.LinearizeAndCorrelate(
      device_, frame_, view_T_local_ * local_T_camera,
      {finest_level_, WeightsAt(finest_level_, gain)},
      {gradient_level, WeightsAt(gradient_level, gain)}, degraded_ ? 3 : 2);
  return {Scaled(term, finest_level_), gradients};
}

gpu::IterationProblem::Level ModelPrediction::LevelToIterate(int level, double gain) const {
  return {{level, WeightsAt(level, gain)}, /*max_iterations=*/0, InformationScale(level)};
}

gpu::IterationResult ModelPrediction::Iterate(const gpu::IterationProblem& problem,
                                              bool fetches_view) const {
  gpu::LowResFrame low_res;
  const bool is_due = fetches_view && !reference_view_;
  gpu::IterationResult result =
      aligner_.Iterate(device_, frame_, problem, is_due ? &low_res : nullptr);
  if (is_due) KeepReferenceView(std::move(low_res));
  result.term = Scaled(result.term, problem.levels.back().level);
  return result;
}

void ModelPrediction::KeepReferenceView(gpu::LowResFrame low_res) const {
  reference_view_ = std::make_shared<ReferenceView>(std::move(low_res), view_T_local_.inverse(),
                                                    frame_.voxel_size_m());
}

std::shared_ptr<const ReferenceView> ModelPrediction::AsReferenceView() const {
  if (!reference_view_) KeepReferenceView(aligner_.DownloadLowRes(device_, frame_));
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
