#pragma once

#include <Eigen/Geometry>
#include <span>

#include "gpu/raycaster.h"
#include "proto/codecs/image.h"
#include "server/mapping/submap.h"

namespace voxhub {

struct ViewOptions {
  bool color = false;
  double depth_units_per_m = 1000;
};

// Ready to send.
struct View {
  gpu::Camera camera;
  double depth_units_per_m = 0;
  EncodedImage depth;
  EncodedImage color;
};

View RenderView(gpu::Device& device, gpu::Raycaster& raycaster,
                std::span<const PlacedSubmap> submaps, const Eigen::Isometry3d& map_T_camera,
                const ViewOptions& options);

}  // namespace voxhub
