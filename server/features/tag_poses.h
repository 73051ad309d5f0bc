#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "server/sensors/camera_model.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// A tag's origin is its centre. Its x points right and its y up, so its z points at the viewer.
struct TagPose {
  int id = 0;
  Eigen::Isometry3d camera_T_tag;
};

// Finds the AprilTags in the colour, and their planes in the depth. So their size need not be
// known.
std::vector<TagPose> LocateTags(const FrameImages& images, const CameraModel& model,
                                const gpu::Camera& camera);

}  // namespace voxhub
