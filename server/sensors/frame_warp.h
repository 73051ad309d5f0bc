#pragma once

#include "gpu/frame_pyramid.h"
#include "server/sensors/camera_model.h"

namespace voxhub {

// Returns what takes a frame's raw images to those of the nominal pinhole camera at its stamp, for
// the base of a pyramid. Its nodes are left out if they would change next to nothing.
gpu::FrameCorrection CorrectionOf(const CameraModel& model, const gpu::FramePyramid& pyramid);

// Returns the farthest that two corrections put a pixel apart, at a depth of a metre.
double LargestShiftPx(const gpu::FrameCorrection& a, const gpu::FrameCorrection& b);

// Takes a mask of any size from the corrected images to the raw depth.
Image<uint8_t> ToRawMask(const Image<uint8_t>& mask, const gpu::Camera& camera,
                         const CameraModel& model);

}  // namespace voxhub
