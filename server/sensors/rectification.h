// From what real cameras give to the one pinhole camera that all else works with.
#pragma once

#include "proto/codecs/image.h"
#include "server/sensors/frame_images.h"
#include "storage/sensors.h"

namespace voxhub {

// Undistorts the depth into `sensors.camera`, gives each of its pixels the colour of its point, and
// takes out the robot's body. A pixel whose point the colour camera cannot see gets an alpha of 0.
// The images have the sizes of their cameras.
FrameImages Rectify(FrameImages raw, const Sensors& sensors);

}  // namespace voxhub
