// Pairs the features of two frames, and finds the motion between them.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "server/features/features.h"
#include "server/geometry/se3.h"

namespace voxhub {

struct FeatureFit {
  Eigen::Isometry3d a_T_b;
  Matrix6d information;  // This is in the tangent space of `b`.
};

// With no guess: by descriptors, and RANSAC on their points. Nothing if too few agree.
std::optional<FeatureFit> FitFeatures(const Features& a, const Features& b);

}  // namespace voxhub
