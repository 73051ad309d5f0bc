#pragma once

#include <optional>

#include "server/frontend/sliding_window.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {

// This is the result of aligning from one start, with what the keyframes say of it.
struct PoseCandidate {
  Alignment alignment;
  PoseSearch::Evidence evidence;
  // It says how the start was found, or else why the result is no fit.
  TrackingReason reason = TrackingReason::kAligned;
};

// Aligns the first camera from the prediction. While the fit is in doubt it tries other starts:
// from matched features, from standing still, and from a search on shape. The window is left at the
// best result.
PoseCandidate AlignFirstCamera(SlidingWindow& window, ModelPrediction& prediction,
                               const PreparedFrame& frame, const FactorGraph& factors, double gain);

}  // namespace voxhub
