#pragma once

#include <Eigen/Geometry>
#include <deque>
#include <utility>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/frame_pyramid.h"
#include "gpu/normal_equations.h"
#include "gpu/raycaster.h"

namespace voxhub::gpu {

// All pixels of one level, reduced.
struct DenseTerm {
  NormalEquations6 geometry;
  NormalEquations6 color;
  // As shares of the image: where both have a surface, and where they agree.
  double overlap = 0;
  double inliers = 0;
  // The factor that takes the frame's brightness to the model's.
  double gain = 1;
};

// These are three versions of a Hessian, for one kind of residual. Gradients of shape are in
// radians, and those of colour in grey levels a radian.
struct GradientHessians {
  Matrix6d shared;  // This is from the model's gradients times the frame's.
  Matrix6d model;   // From the model's alone.
  Matrix6d unit;    // This is as if every pixel had a gradient of 1 along every axis.
};

struct GradientCorrelation {
  GradientHessians geometry;
  GradientHessians color;
  double color_correlation = 0;
};

// See AlignPixels.
struct AlignmentWeights {
  float slack_m = 0;
  float max_gap_m = 0;
  float intensity_sigma = 0;
  float gain = 1;
};

struct WeightedLevel {
  int level = 0;
  AlignmentWeights weights;
};

// See IterateAlignment and AlignmentState.
struct IterationProblem {
  struct Level : WeightedLevel {
    int max_iterations = 0;
    double information_scale = 1;
    double settled_step = 0;
  };

  Eigen::Isometry3d view_T_camera;
  PoseGaussian prior;
  Matrix6d shared_covariance = Matrix6d::Zero();
  double weight = 1;
  double min_overlap = 0;     // It is a share of the image.
  std::vector<Level> levels;  // They run in this order, from the gain of the first.
};

struct IterationResult {
  DenseTerm term;  // It is the last one, and was taken at `view_T_linearized`.
  Eigen::Isometry3d view_T_linearized;
  Eigen::Isometry3d view_T_camera;
};

// Holds a view of the model as a pyramid, and compares frames with it.
class Aligner {
 public:
  // For frames like `frame`.
  Aligner(Device& device, const FramePyramid& frame);

  // Leaves the levels that are finer than `finest_level`, 0 or 1, as they were.
  void RenderModel(Device& device, std::vector<PlacedVolume> volumes,
                   const Eigen::Isometry3d& frame_T_view, int finest_level = 0);

  // Level 0 is the finest that is aligned, which may be coarser than the camera.
  int level_count() const { return static_cast<int>(levels_.size()); }
  const Camera& camera(int level) const { return levels_[level].camera; }

  DenseTerm Linearize(Device& device, const FramePyramid& frame, int level,
                      const Eigen::Isometry3d& view_T_camera,
                      const AlignmentWeights& weights) const;
  // Does that, and in the same wait correlates the gradients of another level. Of a large one it
  // takes only every `stride`th row and column. Neighbours share the pixels that their gradients
  // are taken from, and add little.
  std::pair<DenseTerm, GradientCorrelation> LinearizeAndCorrelate(
      Device& device, const FramePyramid& frame, const Eigen::Isometry3d& view_T_camera,
      const WeightedLevel& linearized, const WeightedLevel& correlated, int stride = 2) const;

  // Runs all iterations on the device, and waits once. That wait also fills `low_res`, unless it is
  // null, with the view through the same cells as the frame's.
  IterationResult Iterate(Device& device, const FramePyramid& frame,
                          const IterationProblem& problem, LowResFrame* low_res = nullptr) const;
  // Returns that view alone.
  LowResFrame DownloadLowRes(Device& device, const FramePyramid& frame) const;

  // Returns the kernel arguments that Linearize reduces.
  AlignPixels Pairs(const FramePyramid& frame, int level, const Eigen::Isometry3d& view_T_camera,
                    const AlignmentWeights& weights) const;

 private:
  std::array<Transfer, 2> LowResTransfers(const FramePyramid& frame, LowResFrame& to) const;

  size_t first_level_;  // In the frame's pyramid.
  DepthNoise noise_;
  std::deque<Raycaster> raycasters_;  // For the first two levels.
  std::vector<DeviceImage<float>> planes_;
  std::vector<SurfaceRef> levels_;
  Buffer<AlignmentSums> sums_;
  Buffer<GradientSums> gradient_sums_;
  Buffer<AlignmentState> state_;
};

}  // namespace voxhub::gpu
