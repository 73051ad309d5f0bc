#include "server/bundle/agreement.h"

namespace voxhub {

void Agreement::Add(const RawFrame& keyframe, const RawFrame& frame,
                    const Eigen::Isometry3d& frame_T_keyframe) {
  Compare(keyframe, frame, frame_T_keyframe, frame_T_keyframe);
  Compare(frame, keyframe, frame_T_keyframe.inverse(), Eigen::Isometry3d::Identity());
}

void Agreement::Compare(const RawFrame& from, const RawFrame& to,
                        const Eigen::Isometry3d& to_T_from, const Eigen::Isometry3d& frame_T_from) {
  // The tolerance also covers what a calibration and a rolling shutter would have corrected.
  const auto tolerance_m = [&to](double z) {
    return 0.015 + 0.02 * z + 2 * to.noise().SigmaM(static_cast<float>(z));
  };
  // Returns how far the other frame saw beyond a point, or NaN.
  const auto beyond_m = [&to](const Eigen::Vector3d& point) {
    return point.z() > gpu::kMinDepthM ? to.DepthAt(point.hnormalized()).value_or(NAN) - point.z()
                                       : NAN;
  };
  const auto count = [&](const SurfaceSample& sample, bool agrees) {
    const Eigen::Vector3d point = frame_T_from * sample.RawPoint();
    const Eigen::Vector3d normal = frame_T_from.linear() * sample.normal;
    all_.Add(point, normal, normal);
    if (!agrees) return;
    agreeing_.Add(point, normal, normal);
    ++agreeing_count_;
  };

  for (const SurfaceSample& sample : from.surfaces()) {
    constexpr double kMinFacing = 0.3;
    const Eigen::Vector3d point = to_T_from * sample.RawPoint();
    const double facing = std::abs((to_T_from.linear() * sample.normal).dot(point.normalized()));
    const double gap = beyond_m(point) * std::max(facing, kMinFacing) / tolerance_m(point.z());
    if (gap > -1) count(sample, gap < 1);
  }
  // A contour agrees if the other frame has its surface just inside it, and not just outside.
  for (const SurfaceSample& sample : from.contours()) {
    const Eigen::Vector3d point = to_T_from * sample.RawPoint();
    const double tolerance = tolerance_m(point.z());
    const Eigen::Vector3d outward = to_T_from.linear() * sample.normal * tolerance;
    const double inside = beyond_m(point - outward) / tolerance;
    if (inside > 3) count(sample, false);
    if (std::abs(inside) <= 3 && !(beyond_m(point + outward) < 3 * tolerance)) count(sample, true);
  }
}

}  // namespace voxhub
