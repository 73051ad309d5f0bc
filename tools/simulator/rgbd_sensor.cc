#include "tools/simulator/rgbd_sensor.h"

#include <algorithm>
#include <cmath>

#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

// This describes a camera that triangulates. Its noise and its steps are in inverse depth.
struct Triangulation {
  double baseline_m;
  double step_per_m;
  double patch_noise_per_m;
  double pixel_noise_per_m;
  double patch_px;
  double fray_px;
};
// A Kinect resolves an eighth of a pixel of disparity, and a RealSense a thirty-second.
constexpr Triangulation kStructuredLight{0.075, 1 / (8 * 580 * 0.075), 0.0012, 0.0005, 4, 0.35};
constexpr Triangulation kActiveStereo{0.05, 1 / (32 * 420 * 0.05), 0.005, 0.0008, 7, 0.7};

constexpr double kNearestM = 0.4;
constexpr double kFarthestM = 10.5;
constexpr double kMinFacing = 0.12;
constexpr double kColorNoiseLevels = 2;

const Sight& Clamped(const Image<Sight>& sights, double x, double y) {
  return sights.at(static_cast<int>(std::clamp(x + 0.5, 0.0, sights.width - 1.0)),
                   static_cast<int>(std::clamp(y + 0.5, 0.0, sights.height - 1.0)));
}

Image<uint16_t> Triangulate(const Image<Sight>& sights, const gpu::Camera& camera, uint64_t seed,
                            const Triangulation& kind) {
  // Takes SmoothNoise to a variance of about 1.
  constexpr double kNoiseScale = 4.7;
  Image<uint16_t> depth(sights.width, sights.height);
  for (int y = 0; y < depth.height; ++y) {
    // The projector is to the left. Its rays must come in the order of the pixels, or something
    // nearer was in their way.
    double last_ray = -INFINITY;
    for (int x = 0; x < depth.width; ++x) {
      if (sights.at(x, y).depth_m == 0) continue;
      const double ray = x + camera.fx * kind.baseline_m / sights.at(x, y).depth_m;
      last_ray = std::max(last_ray, ray);
      const Sight& sight = Clamped(sights, x + kind.fray_px * Normal(seed, x, y, 0),
                                   y + kind.fray_px * Normal(seed, x, y, 1));
      const double patch = SmoothNoise(x / kind.patch_px, y / kind.patch_px, seed) - 0.5;
      if (ray < last_ray || sight.depth_m < kNearestM || sight.depth_m > kFarthestM ||
          sight.facing < kMinFacing * (1 + Uniform(seed, x / 2, y / 2))) {
        continue;
      }
      const double inverse = 1 / sight.depth_m + kind.patch_noise_per_m * kNoiseScale * patch +
                             kind.pixel_noise_per_m * Normal(seed, x, y, 2);
      const double depth_m = 1 / (std::round(inverse / kind.step_per_m) * kind.step_per_m);
      depth.at(x, y) = static_cast<uint16_t>(std::lround(depth_m * kDepthUnitsPerM));
    }
  }
  return depth;
}

Image<uint16_t> TimeFlight(const Image<Sight>& sights, uint64_t seed) {
  constexpr double kFloorM = 0.003;
  constexpr double kSigmaShare = 0.0012;
  // A part of the light comes back by way of other surfaces, the more the steeper this one is.
  constexpr double kMultipathM = 0.012;
  constexpr double kFlyingShare = 0.3;
  Image<uint16_t> depth(sights.width, sights.height);
  for (int y = 0; y < depth.height; ++y) {
    for (int x = 0; x < depth.width; ++x) {
      const Sight& sight = sights.at(x, y);
      if (sight.depth_m < kNearestM || sight.depth_m > kFarthestM || sight.facing < kMinFacing)
        continue;
      const double returned = sight.facing * std::max(sight.color.mean(), 0.1f);
      double depth_m = sight.depth_m + kMultipathM * (0.7 - sight.facing) +
                       std::hypot(kFloorM, kSigmaShare * sight.depth_m / std::sqrt(returned)) *
                           Normal(seed, x, y, 0);
      const double beside_m = Clamped(sights, x + 1, y).depth_m;
      if (beside_m > 0 && std::abs(beside_m - depth_m) > 0.1 * depth_m &&
          Uniform(seed, x, y, 1) < kFlyingShare)
        depth_m = std::lerp(depth_m, std::min(beside_m, kFarthestM), Uniform(seed, x, y, 2));
      depth.at(x, y) = static_cast<uint16_t>(std::lround(depth_m * kDepthUnitsPerM));
    }
  }
  return depth;
}

}  // namespace

Image<uint16_t> SenseDepth(const Image<Sight>& sights, const gpu::Camera& camera, uint64_t seed,
                           gpu::CameraKind kind) {
  if (kind == gpu::CameraKind::kTimeOfFlight) return TimeFlight(sights, seed);
  return Triangulate(sights, camera, seed,
                     kind == gpu::CameraKind::kStructuredLight ? kStructuredLight : kActiveStereo);
}

Image<Rgb> SenseColor(const Image<Sight>& sights, const gpu::Camera& camera,
                      const Eigen::Isometry3d& later_T_camera, double gain, uint64_t seed) {
  Image<Rgb> color(sights.width, sights.height);
  for (int y = 0; y < color.height; ++y) {
    for (int x = 0; x < color.width; ++x) {
      const gpu::Float3 ray = camera.Ray(static_cast<float>(x), static_cast<float>(y));
      const double depth_m = std::max<double>(sights.at(x, y).depth_m, kNearestM);
      const Eigen::Vector3d later = later_T_camera * (Eigen::Vector3d(ray.x, ray.y, 1) * depth_m);
      const Eigen::Vector2d flow(camera.fx * (later.x() / later.z() - ray.x),
                                 camera.fy * (later.y() / later.z() - ray.y));
      const int reach = std::clamp(static_cast<int>(flow.norm()), 1, 16);
      Eigen::Vector3f sum = Eigen::Vector3f::Zero();
      for (int tap = -reach; tap <= reach; ++tap) {
        sum += Clamped(sights, x + flow.x() * tap / reach, y + flow.y() * tap / reach).color;
      }
      const auto level = [&](int channel) {
        const double value = 255 * gain * sum[channel] / (2 * reach + 1) +
                             kColorNoiseLevels * Normal(seed, x, y, 3 + channel);
        return static_cast<uint8_t>(std::clamp(value + 0.5, 0.0, 255.0));
      };
      color.at(x, y) = {level(0), level(1), level(2)};
    }
  }
  return color;
}

}  // namespace voxhub::sim
