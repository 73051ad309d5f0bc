#pragma once

#include <span>

#include "gpu/device.h"
#include "gpu/frame_pyramid.h"
#include "server/frontend/sliding_window.h"

namespace voxhub {

// Returns the models that the window's rig calls for. Each camera's images are prepared in its own
// of `pyramids`. All arguments must outlive the models.
SlidingWindow::Models MakeMeasurementModels(SlidingWindow& window, gpu::Device& device,
                                            std::span<gpu::FramePyramid* const> pyramids);

}  // namespace voxhub
