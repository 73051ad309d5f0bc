#include "server/bundle/raw_features.h"

#include "server/features/keypoints.h"

namespace voxhub {

Features ExtractFeatures(const RawFrame& frame, const CameraModel& model) {
  if (frame.grey().empty()) return {};
  const RawFrame::Level& level = frame.grey().front();
  Features features;
  for (const Keypoint& keypoint : DetectKeypoints(GreyAsColor(level.image))) {
    const Eigen::Vector2d ray = level.RayOf(keypoint.pixel);
    const Eigen::Vector2d under =
        model.ProjectToDepth(model.ColorPoint(ray, frame.UsualDepthM())).head<2>();
    const std::optional<double> depth_m = frame.DepthAt(under);
    if (!depth_m) continue;
    const Eigen::Vector3f point = model.DepthPoint({under.x(), under.y(), *depth_m}).cast<float>();
    const float across_m = keypoint.scale_px * point.z() / level.camera.fx;
    features.push_back(
        {keypoint.descriptor, point, across_m, frame.noise().SigmaM(point.z()) + 2 * across_m});
  }
  return features;
}

}  // namespace voxhub
