// These walk over the pixels of a low-resolution frame.
#pragma once

#include <Eigen/Geometry>
#include <algorithm>

#include "gpu/low_res_frame.h"

namespace voxhub {

// The index of the pixel that a point falls on, or -1.
inline int PixelOf(const gpu::Camera& camera, const Eigen::Vector3f& point) {
  const float inverse_z = 1 / point.z();
  const float u = camera.fx * point.x() * inverse_z + camera.cx + 0.5f;
  const float v = camera.fy * point.y() * inverse_z + camera.cy + 0.5f;
  const bool seen = point.z() > gpu::kMinDepthM && u >= 0 && v >= 0 &&
                    u < static_cast<float>(camera.width) && v < static_cast<float>(camera.height);
  return seen ? static_cast<int>(v) * camera.width + static_cast<int>(u) : -1;
}

// Calls `visit(index, point)` for each cell that has a reading. A stride of 2 takes the black
// squares of a chessboard.
template <int kStride = 1, typename Visit>
void ForPoints(const gpu::LowResFrame& low_res, const Eigen::Isometry3d& frame_T_camera,
               const Visit& visit) {
  const gpu::Camera& camera = low_res.camera;
  const Eigen::Matrix3f rotation = frame_T_camera.linear().cast<float>();
  const auto plain = [](const Eigen::Vector3f& v) { return gpu::Float3{v.x(), v.y(), v.z()}; };
  const gpu::Float3 origin = plain(frame_T_camera.translation().cast<float>());
  const gpu::Float3 step = plain(rotation.col(0) * (kStride / camera.fx));
  for (int y = 0; y < camera.height; ++y) {
    const gpu::Float3 first = camera.Ray(static_cast<float>(y % kStride), static_cast<float>(y));
    gpu::Float3 ray = plain(rotation * Eigen::Vector3f(first.x, first.y, 1));
    for (int x = y % kStride; x < camera.width; x += kStride, ray = ray + step) {
      const float z = low_res.depth_m.at(x, y);
      const gpu::Float3 point = origin + ray * z;
      if (z > 0) visit(y * camera.width + x, Eigen::Vector3f(point.x, point.y, point.z));
    }
  }
}

// Gives each pixel what `pick` makes of it and its eight neighbours.
template <typename Pixel, typename Pick>
Image<Pixel> Spread(Image<Pixel> image, const Pick& pick) {
  Image<Pixel> rows = image;
  for (int y = 0; y < image.height; ++y) {
    for (int x = 1; x < image.width; ++x) rows.at(x, y) = pick(image.at(x, y), image.at(x - 1, y));
    for (int x = 1; x < image.width; ++x)
      rows.at(x - 1, y) = pick(rows.at(x - 1, y), image.at(x, y));
  }
  for (int y = 0; y < image.height; ++y) {
    const int above = std::max(y - 1, 0);
    const int below = std::min(y + 1, image.height - 1);
    for (int x = 0; x < image.width; ++x)
      image.at(x, y) = pick(rows.at(x, y), pick(rows.at(x, above), rows.at(x, below)));
  }
  return image;
}

inline constexpr auto kLeast = [](auto a, auto b) { return a < b ? a : b; };
inline constexpr auto kMost = [](auto a, auto b) { return a > b ? a : b; };

// This is like Spread with kLeast, and passes over the pixels that are 0.
inline Image<float> LeastOfReadings(Image<float> image) {
  for (float& value : image.pixels) value = value > 0 ? value : INFINITY;
  return Spread(std::move(image), kLeast);
}

}  // namespace voxhub
