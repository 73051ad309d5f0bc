#pragma once

#include <Eigen/Core>
#include <optional>
#include <vector>

#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "server/bundle/surface_sample.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// A raw frame has small copies of a frame's images, from before any calibration was applied. What
// is measured in them therefore stays true as the calibration is refined.
class RawFrame {
 public:
  struct Level {
    Eigen::Vector2d PixelOf(const Eigen::Vector2d& ray) const {
      return {camera.fx * ray.x() + camera.cx, camera.fy * ray.y() + camera.cy};
    }
    Eigen::Vector2d RayOf(const Eigen::Vector2d& pixel) const {
      return {(pixel.x() - camera.cx) / camera.fx, (pixel.y() - camera.cy) / camera.fy};
    }

    gpu::Camera camera;
    Image<float> image;
  };

  // Its finest level needs the camera's size halved no more often than this.
  static int MaxHalvings(const gpu::Camera& camera);

  RawFrame(const FrameImages& images, const gpu::Camera& camera, const gpu::DepthNoise& noise);

  // This makes a frame whose only depth is in its samples. It can be a target, but no host.
  RawFrame(Level grey, std::vector<SurfaceSample> surfaces, std::vector<SurfaceSample> contours,
           const gpu::DepthNoise& noise);

  // Drops the readings under a mask of any size, where it is above half its range.
  void Mask(const Image<uint8_t>& mask);
  // Returns a copy that is masked, unless the mask is clear.
  std::optional<RawFrame> Without(const Image<uint8_t>& mask) const;
  bool has_mask() const { return !mask_.empty(); }
  bool IsMasked(const Eigen::Vector2d& ray) const;
  // Gives the masked pixels of any level this value.
  void Paint(Level& level, float value) const;

  // Both return nothing in a hole or at a depth edge.
  std::optional<double> DepthAt(const Eigen::Vector2d& ray) const;
  std::optional<SurfaceSample> SurfaceAt(const Eigen::Vector2d& ray) const;
  // These are a few hundred samples on a regular grid, less those that fall on no flat surface.
  const std::vector<SurfaceSample>& surfaces() const { return surfaces_; }
  // See FindContours.
  const std::vector<SurfaceSample>& contours() const { return contours_; }

  // Returns the median depth of those surfaces, or a room's if there are none.
  double UsualDepthM() const { return usual_depth_m_; }

  const gpu::DepthNoise& noise() const { return noise_; }
  // This pyramid starts at about 320x240. It is empty for a frame with no colour.
  const std::vector<Level>& grey() const { return grey_; }
  // This has about 160x120 pixels, which are 0 where there is no reading.
  const Level& inverse_depth() const { return inverse_depth_; }

 private:
  // Returns how far the inverse depths of one surface may differ by noise alone.
  float NoiseAt(float inverse_depth) const;
  Eigen::Vector2i MaskCellOf(const Eigen::Vector2d& ray) const;
  void BuildPyramid(Level finest);
  void BinDepth(const Image<float>& depth_m);
  void SampleSurfaces();

  gpu::Camera camera_;
  gpu::DepthNoise noise_;
  std::vector<Level> grey_;
  Level inverse_depth_;
  Image<uint8_t> mask_;
  double usual_depth_m_ = 2;
  std::vector<SurfaceSample> surfaces_;
  std::vector<SurfaceSample> contours_;
};

}  // namespace voxhub
