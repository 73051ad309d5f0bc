#include "server/frontend/arm/self_filter.h"

#include <algorithm>
#include <cmath>

#include "server/frontend/arm/arm_variables.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {

std::vector<SelfFilter::Part> SelfFilter::Parts(const Articulation& articulation,
                                                const Values& values) const {
  const Eigen::Isometry3d camera_T_base =
      camera.body_T_sensor(values, frame).inverse() *
      BaseFromCamera(articulation, values, frame).pose.inverse();
  const std::vector<Eigen::Isometry3d> base_T_links =
      articulation.tree.BaseFromLinks(values.vector(JointPositions(frame)));
  std::vector<Part> parts;
  parts.reserve(articulation.geometry.parts.size());
  for (const LinkGeometry::Part& part : articulation.geometry.parts) {
    const Eigen::Isometry3f camera_T_part =
        (camera_T_base * base_T_links[part.link] * part.shape.link_T_shape).cast<float>();
    if (const Eigen::AlignedBox3f bounds = part.Bounds(); !bounds.isEmpty())
      parts.push_back({&part, camera_T_part.inverse(), bounds.transformed(camera_T_part)});
  }
  return parts;
}

std::vector<float> SelfFilter::LinkSigmasM(const Articulation& articulation,
                                           const FixedLagSmoother& smoother) const {
  // About the length of a link, by which its turning moves its surface.
  constexpr double kLeverM = 0.15;
  const Values& values = smoother.values();
  const PoseExpression camera_T_body = camera.InBody(values, frame).Inverse();
  std::vector<float> sigmas(articulation.tree.links.size());
  for (const LinkGeometry::Part& part : articulation.geometry.parts) {
    if (sigmas[part.link] > 0) continue;
    const PoseExpression camera_T_link =
        camera_T_body * LinkExtrinsics(articulation, {part.link}).InBody(values, frame);
    const Vector6d variances = smoother.CovarianceOf(6, camera_T_link.jacobian).diagonal();
    sigmas[part.link] =
        static_cast<float>(std::sqrt(variances.dot(PerAxis(1, kLeverM * kLeverM / 3))));
  }
  return sigmas;
}

Eigen::AlignedBox2i SelfFilter::PixelsOf(const Eigen::AlignedBox3f& box) const {
  const gpu::Camera& c = sensors->camera;
  const float near_m = std::max(box.min().z(), gpu::kMinDepthM);
  if (!(box.max().z() >= near_m)) return {Eigen::Vector2i(0, 0), Eigen::Vector2i(-1, -1)};
  const auto pixel = [&c](const Eigen::Array2f& slope) -> Eigen::Array2i {
    return (slope * Eigen::Array2f(c.fx, c.fy) + Eigen::Array2f(c.cx, c.cy))
        .max(-1e6f)
        .min(1e6f)
        .cast<int>();
  };
  const Eigen::Array2f low = box.min().head<2>();
  const Eigen::Array2f high = box.max().head<2>();
  return {pixel((low / near_m).min(low / box.max().z())).max(0).matrix(),
          pixel((high / near_m).max(high / box.max().z()))
              .min(Eigen::Array2i(c.width - 1, c.height - 1))
              .matrix()};
}

Image<uint8_t> SelfFilter::Apply(const Articulation& articulation,
                                 const FixedLagSmoother& smoother) const {
  // For cables, and whatever else the URDF leaves out.
  constexpr float kMarginM = 0.015f;
  constexpr float kMaxUncertaintyM = 0.05f;
  const std::vector<float> sigmas_m = LinkSigmasM(articulation, smoother);
  Image<uint8_t> mask(depth_m->width, depth_m->height);
  bool any = false;
  for (const Part& part : Parts(articulation, smoother.values())) {
    const float noise_m = sensors->noise.SigmaM(std::min(part.bounds.max().z(), gpu::kMaxDepthM));
    const float margin_m =
        kMarginM + std::min(3 * std::hypot(noise_m, sigmas_m[part.shape->link]), kMaxUncertaintyM);
    ForReadingsNear(part, margin_m, 1, [&](int x, int y, const Eigen::Vector3f& point) {
      if (mask.at(x, y) != 0 || part.shape->At(part.part_T_camera * point).distance_m > margin_m)
        return;
      mask.at(x, y) = UINT8_MAX;
      any = true;
    });
  }
  if (!any) return {};
  // Readings at a depth edge lie anywhere between the robot and what is behind it.
  mask = Spread(std::move(mask), kMost);
  for (size_t i = 0; i < mask.pixels.size(); ++i)
    depth_m->pixels[i] = mask.pixels[i] != 0 ? 0 : depth_m->pixels[i];
  return mask;
}

}  // namespace voxhub
