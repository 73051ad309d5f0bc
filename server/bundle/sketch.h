// A sketch is a few kilobytes of a frame that is no keyframe: a small grey image, and samples of
// its surfaces and contours. That is enough to solve for the frame's pose again.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "server/bundle/raw_frame.h"

namespace voxhub {

// The result is a voxhub.stored.Sketch.
std::string EncodeSketch(const RawFrame& frame);
absl::StatusOr<RawFrame> DecodeSketch(absl::string_view bytes, const gpu::DepthNoise& noise);

}  // namespace voxhub
