#pragma once

#include <vector>

#include "server/bundle/correspondences.h"

namespace voxhub {

// This is what other frames are compared with: a keyframe's images, and its corners.
struct KeyframeImages {
  KeyframeImages(RawFrame raw, const CameraModel& model);

  // Tracks every `stride`th corner into the target, and matches as many of its surfaces.
  Correspondences Associate(const RawFrame& target, const PairEstimate& estimate,
                            size_t stride = 1) const;

  RawFrame frame;
  std::vector<Corner> corners;
  // This is the mean of CameraModel::ScaleDerivative over the surfaces.
  CameraCalibration::Vector scale_derivative = CameraCalibration::Vector::Zero();
};

}  // namespace voxhub
