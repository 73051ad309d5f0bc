#pragma once

#include "server/bundle/raw_frame.h"
#include "server/features/features.h"
#include "server/sensors/camera_model.h"

namespace voxhub {

// Returns the ORB features of a frame's small images. They place a frame that is too far from where
// it was expected for its corners to be tracked.
Features ExtractFeatures(const RawFrame& frame, const CameraModel& model);

}  // namespace voxhub
