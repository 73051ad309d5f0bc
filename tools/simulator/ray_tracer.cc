#include "tools/simulator/ray_tracer.h"

#include <algorithm>
#include <array>
#include <vector>

#include "gpu/undistortion.h"

namespace voxhub::sim {
namespace {

using Eigen::Vector3d;

constexpr int kBlockPx = 16;

// The solids that are not wholly outside one side of the pyramid with these edges, clockwise.
std::vector<const Solid*> SolidsWithin(const std::vector<const Solid*>& all, const Vector3d& apex,
                                       const std::array<Vector3d, 4>& edges) {
  std::array<Vector3d, 5> inward;
  for (int i = 0; i < 4; ++i) inward[i] = edges[i].cross(edges[(i + 1) % 4]);
  inward[4] = edges[0] + edges[2];
  std::vector<const Solid*> solids;
  for (const Solid* solid : all) {
    const auto reaches = [&](const Vector3d& n) {
      return n.dot(solid->bounds.center() - apex) + n.cwiseAbs().dot(solid->bounds.sizes()) / 2 >=
             0;
    };
    if (std::ranges::all_of(inward, reaches)) solids.push_back(solid);
  }
  return solids;
}

Sight Follow(const std::vector<const Solid*>& solids, const Lighting& lighting,
             const Vector3d& origin, const Vector3d& ray) {
  const Solid* nearest = nullptr;
  RayHit best{INFINITY, Vector3d::Zero()};
  for (const Solid* solid : solids) {
    if (const std::optional<RayHit> hit = solid->Intersect(origin, ray); hit && hit->t < best.t) {
      best = *hit;
      nearest = solid;
    }
  }
  if (nearest == nullptr) return {};
  const Vector3d point = origin + best.t * ray;
  return {static_cast<float>(best.t), static_cast<float>(-best.normal.dot(ray) / ray.norm()),
          lighting.At(point, best.normal)
              .cwiseProduct(nearest->material.ColorAt(point, best.normal))
              .cast<float>()};
}

}  // namespace

Vector3d RayOf(const gpu::Camera& camera, const gpu::Lens& lens,
               const Eigen::Isometry3d& world_T_camera, int x, int y) {
  const gpu::Float3 bent = camera.Ray(static_cast<float>(x), static_cast<float>(y));
  const auto [right, down] = gpu::Undistort(lens, bent.x, bent.y);
  return world_T_camera.linear() * Vector3d(right, down, 1);
}

Image<Sight> Trace(const Scene& scene, const gpu::Camera& camera,
                   std::span<const Eigen::Isometry3d> world_T_rows, const gpu::Lens& lens) {
  std::vector<const Solid*> all(scene.solids.size());
  std::ranges::transform(scene.solids, all.begin(), [](const Solid& solid) { return &solid; });

  Image<Sight> image(camera.width, camera.height);
  for (int top = 0; top < camera.height; top += kBlockPx) {
    const int bottom = std::min(top + kBlockPx, camera.height);
    // The margin is for the camera's motion while it takes these rows.
    const auto within = [&](const std::vector<const Solid*>& solids, int left, int right) {
      constexpr int kMarginPx = 3;
      const Eigen::Isometry3d& pose = world_T_rows[(top + bottom) / 2];
      const auto ray = [&](int x, int y) { return RayOf(camera, lens, pose, x, y); };
      return SolidsWithin(
          solids, pose.translation(),
          {ray(left - kMarginPx, top - kMarginPx), ray(right + kMarginPx, top - kMarginPx),
           ray(right + kMarginPx, bottom + kMarginPx), ray(left - kMarginPx, bottom + kMarginPx)});
    };
    // A lens bends the sides of a strip, but those of a block hardly.
    const std::vector<const Solid*> strip =
        lens != gpu::Lens() ? all : within(all, 0, camera.width);
    for (int left = 0; left < camera.width; left += kBlockPx) {
      const int right = std::min(left + kBlockPx, camera.width);
      const std::vector<const Solid*> solids = within(strip, left, right);
      for (int y = top; y < bottom; ++y) {
        const Eigen::Isometry3d& pose = world_T_rows[y];
        for (int x = left; x < right; ++x)
          image.at(x, y) =
              Follow(solids, scene.lighting, pose.translation(), RayOf(camera, lens, pose, x, y));
      }
    }
  }
  return image;
}

Image<Sight> Trace(const Scene& scene, const gpu::Camera& camera,
                   const Eigen::Isometry3d& world_T_camera, const gpu::Lens& lens) {
  return Trace(scene, camera, std::vector(camera.height, world_T_camera), lens);
}

}  // namespace voxhub::sim
