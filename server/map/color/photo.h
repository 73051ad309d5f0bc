#pragma once

#include <Eigen/Geometry>
#include <algorithm>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/records.h"

namespace voxhub {

// This is the colour image of one camera of a keyframe, with what it takes to project a point of
// the map into it.
struct Photo {
  // These make a coarse image of the ideal pinhole camera.
  struct Cell {
    // The readings in it lie between these two, which are 0 if it has none.
    float near_m = 0;
    float far_m = 0;
    // This falls from 1 to 0 towards depth edges, holes, masks and the image's border.
    float trust = 0;
    // The colour of its surface is this far from where a pinhole would have it, as a ray.
    Eigen::Vector2f shift = Eigen::Vector2f::Zero();
  };

  // Halves the colour until it is at most `max_width` wide. It has no levels if there is no colour.
  static absl::StatusOr<Photo> Decode(const KeyframeRecord& keyframe, size_t camera,
                                      const FrameMotion& motion, const Sensors& sensors,
                                      int max_width);

  // Returns the bilinear colour of a level, from 0 to 255.
  Eigen::Array3f ColorAt(const Eigen::Vector2f& ray, size_t level) const;
  size_t Bytes() const;

  gpu::Camera cell_camera;
  Image<Cell> cells;
  struct Level {
    gpu::Camera camera;
    Image<Rgb> color;
  };
  std::vector<Level> levels;  // Each is half as wide as the one before.
};

inline Eigen::Vector2f PixelOf(const gpu::Camera& camera, const Eigen::Vector2f& ray) {
  return {camera.fx * ray.x() + camera.cx, camera.fy * ray.y() + camera.cy};
}

// Interpolates `value_of` a pixel. Beyond the image it takes the border.
template <typename Value, typename Pixel, typename ValueOf>
Value Bilinear(const Image<Pixel>& image, const Eigen::Vector2f& place, const ValueOf& value_of) {
  const float u = std::clamp(place.x(), 0.0f, static_cast<float>(image.width - 1));
  const float v = std::clamp(place.y(), 0.0f, static_cast<float>(image.height - 1));
  const int x = static_cast<int>(u);
  const int y = static_cast<int>(v);
  const int right = std::min(x + 1, image.width - 1);
  const int below = std::min(y + 1, image.height - 1);
  const float a = u - static_cast<float>(x);
  const float b = v - static_cast<float>(y);
  return (1 - b) * ((1 - a) * value_of(image.at(x, y)) + a * value_of(image.at(right, y))) +
         b * ((1 - a) * value_of(image.at(x, below)) + a * value_of(image.at(right, below)));
}

}  // namespace voxhub
