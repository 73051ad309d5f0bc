#include "server/frontend/structure/plane_patches.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <optional>

namespace voxhub {
namespace {

// Across a plane n.p = 1, inverse depth is n.ray, which makes the fit linear and the noise even.
std::optional<Eigen::Vector3d> FitPatch(const Image<float>& depth_m, const gpu::Camera& camera,
                                        const gpu::DepthNoise& noise, int left, int top, int side) {
  constexpr int kSamplesAcross = 13;
  constexpr double kMinFill = 0.6;
  constexpr double kMaxSigmas = 1.5;
  const int stride = std::max(side / kSamplesAcross, 1);
  Eigen::Matrix4d moments = Eigen::Matrix4d::Zero();
  double visited = 0;
  for (int y = top; y < top + side; y += stride) {
    for (int x = left; x < left + side; x += stride, ++visited) {
      const float z = depth_m.at(x, y);
      if (!(z > gpu::kMinDepthM && z <= gpu::kMaxDepthM)) continue;
      const gpu::Float3 ray = camera.Ray(static_cast<float>(x), static_cast<float>(y));
      const Eigen::Vector4d sample(ray.x, ray.y, 1, 1 / z);
      moments += sample * sample.transpose();
    }
  }
  const double count = moments(2, 2);
  if (count < kMinFill * visited) return std::nullopt;
  const Eigen::Vector3d plane = moments.topLeftCorner<3, 3>().inverse() * moments.col(3).head<3>();
  const double variance = (moments(3, 3) - plane.dot(moments.col(3).head<3>())) / count;
  const double z = count / moments(2, 3);
  const double limit = kMaxSigmas * noise.SigmaM(static_cast<float>(z)) / (z * z);
  if (!(variance < limit * limit)) return std::nullopt;
  return plane.normalized();
}

}  // namespace

std::vector<Eigen::Vector3d> FlatPatchNormals(const Image<float>& depth_m,
                                              const gpu::Camera& camera,
                                              const gpu::DepthNoise& noise) {
  const int side = std::max(static_cast<int>(std::sqrt(depth_m.pixels.size() / kPatchCount)), 3);
  std::vector<Eigen::Vector3d> normals;
  for (int top = 0; top + side <= camera.height; top += side) {
    for (int left = 0; left + side <= camera.width; left += side) {
      if (const auto normal = FitPatch(depth_m, camera, noise, left, top, side))
        normals.push_back(*normal);
    }
  }
  return normals;
}

}  // namespace voxhub
