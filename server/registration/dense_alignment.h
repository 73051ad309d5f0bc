#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/estimation/hessian_factor.h"
#include "server/frontend/dynamic/segmenter.h"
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

struct AlignmentOptions {
  Extrinsics camera;
  double gain = 1;
  // See Degeneracy::Information.
  double degenerate_share = 0;
  Segmenter* segmenter = nullptr;  // If there is one, its scores are solved along with the pose.
};

// Solves the window, coarse to fine. Each iteration reduces the pixels of the newest frame at its
// current pose, and takes one step with them and all of `factors` together.
Alignment Align(const ModelPrediction& view, SlidingWindow& window, SlidingWindow::Factors factors,
                const AlignmentOptions& options);

// A belief about a camera's pose. By default it only holds the directions that nothing else does.
struct PosePrior {
  Eigen::Isometry3d local_T_camera;
  std::optional<Matrix6d> information;  // Of a small motion.
};

struct Registration {
  Alignment alignment;
  Eigen::Isometry3d local_T_camera;
};

// For a camera with no other sensors and no past.
Registration RegisterToModel(const ModelPrediction& view, const Eigen::Isometry3d& start,
                             const PosePrior& guess, double gain = 1);

}  // namespace voxhub
