#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <utility>
#include <vector>

#include "gpu/aligner.h"
#include "gpu/device.h"
#include "gpu/frame_pyramid.h"
#include "server/sensors/reference_view.h"

namespace voxhub {

// A rendered view of the model, with which frames near it are compared.
class ModelPrediction {
 public:
  // `frame` is where the frames are prepared.
  ModelPrediction(gpu::Device& device, const gpu::FramePyramid& frame);

  // Renders anew, unless the last view can serve one more frame at this pose.
  void Update(const std::vector<gpu::PlacedVolume>& model, const Eigen::Isometry3d& local_T_camera);
  void Expire() { uses_left_ = 0; }
  // Views that are rendered in a hurry serve twice as long, and have a quarter of the pixels unless
  // that would be too few.
  void SetDegraded(bool degraded) { degraded_ = degraded; }

  // Level 0 is the finest, which a view may lack.
  int finest_level() const { return finest_level_; }
  int level_count() const { return aligner_.level_count(); }
  double focal_px(int level) const { return aligner_.camera(level).fx; }

  // `gain` is that of the term before.
  gpu::DenseTerm Linearize(int level, const Eigen::Isometry3d& local_T_camera, double gain) const;
  // Does that for the finest level, and correlates the gradients of `gradient_level`.
  std::pair<gpu::DenseTerm, gpu::GradientCorrelation> LinearizeAndCorrelate(
      int gradient_level, const Eigen::Isometry3d& local_T_camera, double gain) const;

  // The caller gives the rest of the level; see gpu::Aligner::Iterate.
  gpu::IterationProblem::Level LevelToIterate(int level, double gain) const;
  Eigen::Isometry3d view_T_local() const { return view_T_local_; }
  // With `fetches_view`, AsReferenceView needs no wait of its own afterwards.
  gpu::IterationResult Iterate(const gpu::IterationProblem& problem, bool fetches_view) const;

  std::shared_ptr<const ReferenceView> AsReferenceView() const;

 private:
  gpu::AlignmentWeights WeightsAt(int level, double gain) const;
  double InformationScale(int level) const;
  gpu::DenseTerm Scaled(gpu::DenseTerm term, int level) const;
  void KeepReferenceView(gpu::LowResFrame low_res) const;

  gpu::Device& device_;
  const gpu::FramePyramid& frame_;
  gpu::Aligner aligner_;
  Eigen::Isometry3d view_T_local_ = Eigen::Isometry3d::Identity();
  mutable std::shared_ptr<const ReferenceView> reference_view_;  // Made when it is first asked for.
  int uses_left_ = 0;
  int views_rendered_ = 0;
  bool degraded_ = false;
  int finest_level_ = 0;
};

}  // namespace voxhub
