#include "server/bundle/keyframe_images.h"

#include "server/bundle/corner_tracking.h"
#include "server/bundle/surface_matching.h"

namespace voxhub {

KeyframeImages::KeyframeImages(RawFrame raw, const CameraModel& model)
    : frame(std::move(raw)), corners(DetectCorners(frame, model)) {
  for (const SurfaceSample& sample : frame.surfaces())
    scale_derivative += model.ScaleDerivative(sample.reading) / frame.surfaces().size();
}

Correspondences KeyframeImages::Associate(const RawFrame& target, const PairEstimate& estimate,
                                          size_t stride) const {
  Correspondences correspondences;
  for (size_t i = 0; i < corners.size(); i += stride) {
    const std::optional<Eigen::Vector2d> predicted = PredictCorner(corners[i], target, estimate);
    if (!predicted) continue;
    ++correspondences.expected_corners;
    if (const auto match = TrackCorner(corners[i], *predicted, frame, target, estimate))
      correspondences.corners.push_back(*match);
  }
  MatchSurfaces(frame, target, estimate, stride, correspondences);
  return correspondences;
}

}  // namespace voxhub
