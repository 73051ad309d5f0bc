// This is photometric calibration over a map. docs/methods.md has the model.
#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <span>
#include <vector>

#include "server/map/map.h"

namespace voxhub {

// This is how one photo relates to the map, and its pixels to the colours of surfaces.
struct CalibratedPhoto {
  // Returns by how much exposure, white balance and vignetting have scaled each channel.
  Eigen::Array3f GainAt(const Eigen::Vector2f& ray) const {
    const float radius2 = ray.squaredNorm() / corner_radius2;
    return (log_gain + radius2 * (vignetting[0] + radius2 * vignetting[1])).exp();
  }

  FrameId frame;
  size_t camera = 0;
  FrameMotion motion;
  Eigen::Isometry3d map_T_camera;
  Eigen::AlignedBox3d bounds;  // It sees nothing beyond this box of the map.
  float corner_radius2 = 1;    // The ray of a corner of the image has this squared length.
  Eigen::Array3f log_gain = Eigen::Array3f::Zero();
  std::array<Eigen::Array3f, 2> vignetting = {Eigen::Array3f::Zero(), Eigen::Array3f::Zero()};
};

// Solves for the gains of all keyframes of the submaps that have colour, and the vignetting of
// each camera, so that they agree where they see the same. The mean gain stays 1.
absl::StatusOr<std::vector<CalibratedPhoto>> CalibratePhotos(
    const Map& map, std::span<const SubmapRef> submaps, const std::function<bool()>& cancelled);

}  // namespace voxhub
