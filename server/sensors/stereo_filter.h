// Removes the false matches of a stereo camera (Scona, "Robust Dense Visual SLAM Using Sensor
// Fusion and Motion Segmentation", 3.2.3).
#pragma once

#include "gpu/sensor_model.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// Where the colour does not change along the baseline, which is taken to be horizontal, any match
// is as good as another. That covers blank surfaces and horizontal edges. Needs colour.
void DropTexturelessDepth(FrameImages& images);

// Drops small islands of depth that no surface joins to their surroundings.
void DropSpeckles(Image<float>& depth_m, const gpu::DepthNoise& noise, float focal_px);

}  // namespace voxhub
