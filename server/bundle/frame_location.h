#pragma once

#include <memory>
#include <span>

#include "server/bundle/keyframe_images.h"
#include "server/bundle/velocity_prior.h"

namespace voxhub {

// This is a keyframe whose pose and calibration are taken as known.
struct PlacedKeyframe {
  std::shared_ptr<const KeyframeImages> images;
  CameraModel model;
  Eigen::Isometry3d pose;
};

// This is what is believed of a frame before it is compared with keyframes.
struct FrameGuess {
  gpu::Camera pinhole;
  CameraCalibration calibration;
  double color_offset_s = 0;
  VelocityPrior velocity;
  Eigen::Isometry3d pose;
  Vector6d pose_sigmas;
};

struct FrameLocation {
  // Both compare the corners that were found with those that should have been.
  bool IsConfirmedByCorners() const;
  bool IsRefutedByCorners() const;
  // Returns the orthonormal directions, among these, that the equations leave free too.
  std::vector<Vector6d> StillDegenerate(const std::vector<Vector6d>& directions) const;

  Eigen::Isometry3d pose;
  FrameMotion motion;
  // These are at `pose`, with the velocity marginalized and without the guess of the pose.
  NormalEquations6 equations;
  int expected_corners = 0;
  int corner_inliers = 0;
  int surface_inliers = 0;
};

// Solves for a frame's pose and velocity against keyframes, which is motion-only bundle adjustment.
FrameLocation LocateFrame(const RawFrame& frame, std::span<const PlacedKeyframe> keyframes,
                          const FrameGuess& guess);

}  // namespace voxhub
