// What a robot's other cameras say of its pose.
#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "server/estimation/extrinsics.h"
#include "server/estimation/fixed_lag_smoother.h"
#include "server/frontend/dynamic/segmenter.h"
#include "server/registration/model_prediction.h"

namespace voxhub {

// One of them, with its images prepared.
struct SecondaryCamera {
  ModelPrediction* view = nullptr;
  Segmenter* segmenter = nullptr;  // May be null.
  Extrinsics camera;               // With the robot's motion between the two stamps.
};

struct SideEvidence {
  // Of the motions of the first camera that it leaves free, those that no other sees either.
  std::vector<Vector6d> StillFree(const std::vector<Vector6d>& degenerate_directions) const;

  std::vector<Factor> factors;  // One for each camera that fits the model.
  // The sum of their projections onto the motions that they see, in the first camera's frame.
  Matrix6d seen = Matrix6d::Zero();
};

// Aligns each in turn, with `factors` and what those before it found, and moves the window along.
SideEvidence AlignSideViews(std::span<const SecondaryCamera> sides,
                            const std::vector<gpu::PlacedVolume>& model,
                            const Eigen::Isometry3d& body_T_first, SlidingWindow& window,
                            SlidingWindow::Factors factors);

}  // namespace voxhub
