#include "server/features/tag_poses.h"

#include <algorithm>
#include <optional>

#include "server/features/tags.h"

namespace voxhub {
namespace {

Eigen::Vector2d RayThrough(const gpu::Camera& camera, const Eigen::Vector2d& pixel) {
  return {(pixel.x() - camera.cx) / camera.fx, (pixel.y() - camera.cy) / camera.fy};
}

// Returns 0 where there is no reading.
double DepthAlong(const Image<float>& depth_m, const gpu::Camera& camera,
                  const Eigen::Vector2d& ray) {
  const auto u = static_cast<int>(std::lround(camera.fx * ray.x() + camera.cx));
  const auto v = static_cast<int>(std::lround(camera.fy * ray.y() + camera.cy));
  return u >= 0 && v >= 0 && u < depth_m.width && v < depth_m.height ? depth_m.at(u, v) : 0;
}

// Returns n of the plane n.dot(point) = 1. Inverse depth is linear in the ray, and evenly noisy.
std::optional<Eigen::Vector3d> FitTagPlane(const Tag& tag, const Image<float>& depth_m,
                                           const CameraModel& model, const gpu::Camera& camera) {
  constexpr int kSide = 16;
  Eigen::Matrix3d hessian = Eigen::Matrix3d::Zero();
  Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
  int count = 0;
  for (int i = 0; i < kSide * kSide; ++i) {
    const auto [row, column] = std::div(i, kSide);
    const double s = (column + 0.5) / kSide;
    const double t = (row + 0.5) / kSide;
    const auto& [a, b, c, d] = tag.corners;
    const Eigen::Vector2d ray =
        RayThrough(camera, (1 - t) * ((1 - s) * a + s * b) + t * ((1 - s) * d + s * c));
    const double rough_m = DepthAlong(depth_m, camera, ray);
    if (rough_m == 0) continue;
    Eigen::Vector3d reading = model.ProjectToDepth(model.ColorPoint(ray, rough_m));
    reading.z() = DepthAlong(depth_m, camera, reading.head<2>());
    if (reading.z() == 0) continue;
    const Eigen::Vector3d point = model.DepthPoint(reading);
    const Eigen::Vector3d direction = point / point.z();
    hessian += direction * direction.transpose();
    gradient += direction / point.z();
    ++count;
  }
  // Some depth cameras have no reading on black.
  if (4 * count < kSide * kSide) return std::nullopt;
  return hessian.inverse() * gradient;
}

std::optional<Eigen::Isometry3d> PoseOfTag(const Tag& tag, const Image<float>& depth_m,
                                           const CameraModel& model, const gpu::Camera& camera) {
  constexpr double kMaxRangeM = 4;
  // A plane that is wrong makes the sides of the square differ.
  constexpr double kMaxSideRatio = 1.15;
  const std::optional<Eigen::Vector3d> plane = FitTagPlane(tag, depth_m, model, camera);
  if (!plane) return std::nullopt;
  std::array<Eigen::Vector3d, 4> corners;
  for (int i = 0; i < 4; ++i) {
    const Eigen::Vector2d ray = RayThrough(camera, tag.corners[i]);
    const Eigen::Vector3d near = model.ColorPoint(ray, 1);
    const Eigen::Vector3d step = model.ColorPoint(ray, 2) - near;
    corners[i] = near + step * (1 - plane->dot(near)) / plane->dot(step);
  }
  const auto& [a, b, c, d] = corners;
  const auto [shortest, longest] =
      std::minmax({(b - a).norm(), (c - b).norm(), (d - c).norm(), (a - d).norm()});
  Eigen::Isometry3d pose(Eigen::Translation3d((a + b + c + d) / 4));
  if (!(longest < kMaxSideRatio * shortest && pose.translation().norm() < kMaxRangeM))
    return std::nullopt;
  const Eigen::Vector3d x = (b - a + c - d).normalized();
  const Eigen::Vector3d z = -plane->normalized();
  const Eigen::Vector3d y = z.cross(x).normalized();
  pose.linear() << y.cross(z), y, z;
  return pose;
}

}  // namespace

std::vector<TagPose> LocateTags(const FrameImages& images, const CameraModel& model,
                                const gpu::Camera& camera) {
  const std::vector<Tag> tags = FindTags(images.color);
  std::vector<TagPose> poses;
  for (const Tag& tag : tags) {
    if (std::ranges::count(tags, tag.id, &Tag::id) > 1) continue;
    if (const auto pose =
            PoseOfTag(tag, images.depth_m, model, camera.WithWidth(images.color.width)))
      poses.push_back({tag.id, *pose});
  }
  return poses;
}

}  // namespace voxhub
