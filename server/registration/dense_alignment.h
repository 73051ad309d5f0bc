#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/estimation/hessian_factor.h"
#include "server/registration/degeneracy.h"
#include "server/registration/model_prediction.h"

namespace voxhub {

enum class AlignmentQuality {
  kNoOverlap,     // The frame and the model have too little in common to tell.
  kContradicted,  // They overlap, and do not agree.
  kWeak,          // They agree, but another start may do better.
  kGood,
};

struct Alignment {
  AlignmentQuality fit() const;
  // The higher of two is the better.
  double score() const;

  gpu::DenseTerm term;
  Degeneracy degeneracy;
  std::optional<HessianFactor> factor;  // What the pixels come to. Absent without overlap.
};

// A weighting of the frame's pixels is solved in turns with the pose.
class PixelWeighting {
 public:
  virtual ~PixelWeighting() = default;

  // Goes back to the weights that the frame had before any alignment.
  virtual void Rewind() = 0;
  // Starts over, when the frame has been prepared again and is near this pose.
  virtual void Reload(const Eigen::Isometry3d& local_T_camera) = 0;
  // Weighs the pixels anew. Returns whether that is worth another round of alignment.
  virtual bool Segment(std::shared_ptr<const ReferenceView> model,
                       const Eigen::Isometry3d& local_T_camera) = 0;
  // Returns the share of the readings that has lost its weight.
  virtual double moving_share() const = 0;
  // Both return a mask of the low-resolution pixels, which may be empty: as they are weighed now,
  // and as they were before any alignment.
  virtual Image<uint8_t> MovingPixels() const = 0;
  virtual Image<uint8_t> FormerlyMovingPixels() const = 0;
};

struct AlignmentOptions {
  FrameIndex frame = 0;
  Extrinsics camera;
  double gain = 1;
  double degenerate_share = 0;                    // Degeneracy::Information explains it.
  PixelWeighting* weighting = nullptr;            // It may be null.
  Matrix6d shared_covariance = Matrix6d::Zero();  // All pixels share an error of the pose.
};

// Runs ICP coarse to fine. The device iterates the coarse levels, with the smoother and `factors`
// marginalized into a prior of the camera's pose. On the finest level, each iteration is one step
// of the smoother with the pixels and all of `factors` together.
Alignment Align(const ModelPrediction& view, FixedLagSmoother& smoother, FactorGraph factors,
                const AlignmentOptions& options);

// A belief about a camera's pose. By default it only holds the directions that nothing else does.
struct PosePrior {
  Eigen::Isometry3d local_T_camera;
  std::optional<Matrix6d> information;  // This is in the camera's tangent space.
};

struct Registration {
  Alignment alignment;
  Eigen::Isometry3d local_T_camera;
};

// For a camera with no other sensors and no past.
Registration RegisterToModel(const ModelPrediction& view, const Eigen::Isometry3d& start,
                             const PosePrior& guess, double gain = 1);

}  // namespace voxhub
