#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "gpu/aligner.h"
#include "gpu/device.h"
#include "gpu/frame_pyramid.h"
#include "server/tracking/motion_model.h"
#include "server/tracking/pose_math.h"

namespace voxhub {

enum class Fit {
  kAligned,
  kNoOverlap,     // The frame and the model have too little in common to tell.
  kContradicted,  // They overlap, and no pose near the prediction makes them agree.
};

struct Alignment {
  Fit fit = Fit::kNoOverlap;
  // The prediction and its covariance, unless the frame was aligned.
  Eigen::Isometry3d model_T_camera = Eigen::Isometry3d::Identity();
  Matrix6d covariance = Matrix6d::Zero();
};

// Finds a frame's pose in a model by Gauss-Newton, coarse to fine, on the point-to-plane distance
// and the intensity of every pixel, with the prediction as a prior.
class Tracker {
 public:
  // For frames like `frame`.
  Tracker(gpu::Device& device, const gpu::FramePyramid& frame);

  Alignment Track(const gpu::FramePyramid& frame, const std::vector<gpu::PlacedVolume>& model,
                  const Eigen::Isometry3d& model_T_last, const Prediction& prediction);

  // Call it when the model gets another frame of reference.
  void ForgetModel() { view_uses_left_ = 0; }

 private:
  struct Attempt {
    Eigen::Isometry3d model_T_camera;
    gpu::DenseTerm term;
    Matrix6d information;
  };

  bool ViewServes(const Eigen::Isometry3d& model_T_camera) const;
  void RenderView(const std::vector<gpu::PlacedVolume>& model,
                  const Eigen::Isometry3d& model_T_view);
  Attempt Align(const gpu::FramePyramid& frame, const Eigen::Isometry3d& model_T_start,
                const Vector6d& prior_sigma) const;
  gpu::AlignmentWeights WeightsAt(int level, double gain) const;

  gpu::Device& device_;
  const double voxel_size_m_;
  gpu::Aligner aligner_;
  Eigen::Isometry3d model_T_view_ = Eigen::Isometry3d::Identity();
  int view_uses_left_ = 0;
  int views_rendered_ = 0;
  double gain_ = 1;
};

}  // namespace voxhub
