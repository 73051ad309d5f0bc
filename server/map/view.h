#pragma once

#include <Eigen/Geometry>

#include <vector>

#include "gpu/raycaster.h"
#include "proto/codecs/image.h"
#include "server/map/submap_source.h"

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

// What a view is made of.
struct RenderList {
  std::vector<PlacedSubmap> resident;
  // Paged in a few at a time, nearest first, and not at all if those before hide them.
  std::vector<SubmapRef> others;
};

absl::StatusOr<View> RenderView(gpu::Device& device, gpu::Raycaster& raycaster,
                                RenderList render_list, const Eigen::Isometry3d& map_T_camera,
                                const ViewOptions& options);

}  // namespace voxhub
