#pragma once

#include <cstdint>
#include <vector>

#include "gpu/camera.h"
#include "gpu/vector_math.h"
#include "proto/codecs/image.h"
#include "storage/camera_calibration.h"

namespace voxhub {

// Finds where each depth pixel is in the colour image. Many cameras call their colour registered
// when it is shifted or scaled by several pixels, which would pull the pose along. The outlines of
// things are edges in both images, so the shift and scale that put most colour edges under the
// depth's steps are the right ones.
class ColorRegistration {
 public:
  explicit ColorRegistration(const gpu::Camera& camera);

  // Learns from the frame, and returns what takes (x, y, 1) of a depth pixel to its colour pixel.
  gpu::Transform Register(const Image<float>& depth_m, const Image<Rgb>& color);

  struct State {
    int32_t frames = 0;
    int32_t chosen = 0;
    float voters = 0;
    float scale = 1;
    float shift_x_px = 0;
    float shift_y_px = 0;
  };
  State Save() const;
  // The votes are not remembered, so the choice stands until new ones outweigh them.
  void Restore(const State& state);

 private:
  void Vote(const Image<float>& depth_m, const Image<Rgb>& color);
  void Decide();

  const gpu::Camera camera_;
  const int step_px_;  // Of the search, and of the images that it works on.
  int frames_ = 0;
  float voters_ = 0;
  float lost_voters_ = 0;
  std::vector<float> votes_;  // By scale, then shift down, then shift right.
  int chosen_;                // In `votes_`.
  gpu::Transform color_from_depth_;
};

// Returns the calibration with the shift and scale of such a transform, unless that is the
// identity.
CameraCalibration WithRegistration(CameraCalibration calibration,
                                   const gpu::Transform& color_from_depth,
                                   const gpu::Camera& camera);

}  // namespace voxhub
