// The points of a frame that can be found again in others.
#pragma once

#include <Eigen/Core>
#include <map>
#include <vector>

#include "server/features/features.h"
#include "server/sensors/frame_images.h"
#include "storage/sensors.h"

namespace voxhub {

// In the frame of the colour camera.
struct LandmarkObservation {
  Eigen::Vector2d ray;  // x and y at a depth of 1.
  double ray_sigma = 0;
  // Both 0 without depth.
  double inverse_depth = 0;
  double inverse_depth_sigma = 0;
};

struct ViewObservations {
  // `color` is as its camera took it, and `depth_m` is rectified or empty.
  static ViewObservations Of(const Image<Rgb>& color, const Image<float>& depth_m,
                             const Sensors& sensors);

  std::vector<LandmarkObservation> corners;
  std::vector<Descriptor> descriptors;             // One for each of them.
  std::map<int, LandmarkObservation> tag_corners;  // By four times the tag's id, plus the corner.
};

// That of the depth, if the colour has none of its own.
ColorCamera ColorCameraOf(const Sensors& sensors);

}  // namespace voxhub
