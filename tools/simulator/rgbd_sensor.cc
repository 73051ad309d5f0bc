#include "tools/simulator/rgbd_sensor.h"

#include <algorithm>
#include <cmath>

#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

constexpr double kBaselineM = 0.075;
// In inverse depth: an eighth of a pixel of disparity at a focal length of 580 pixels.
constexpr double kStepPerM = 1 / (8 * 580 * kBaselineM);
constexpr double kPatchNoisePerM = 0.0012;
constexpr double kPixelNoisePerM = 0.0005;
constexpr double kPatchPx = 4;
constexpr double kFrayPx = 0.35;
constexpr double kNearestM = 0.4;
constexpr double kFarthestM = 10.5;
constexpr double kMinFacing = 0.12;
constexpr double kColorNoiseLevels = 2;

const Sight& Clamped(const Image<Sight>& sights, double x, double y) {
  return sights.at(static_cast<int>(std::clamp(x + 0.5, 0.0, sights.width - 1.0)),
                   static_cast<int>(std::clamp(y + 0.5, 0.0, sights.height - 1.0)));
}

}  // namespace

Image<uint16_t> SenseDepth(const Image<Sight>& sights, const gpu::Camera& camera, uint64_t seed) {
  // Takes SmoothNoise to a variance of about 1.
  constexpr double kNoiseScale = 4.7;
  Image<uint16_t> depth(sights.width, sights.height);
  for (int y = 0; y < depth.height; ++y) {
    // The projector is to the left. Its rays must come in the order of the pixels, or something
    // nearer was in their way.
    double last_ray = -INFINITY;
    for (int x = 0; x < depth.width; ++x) {
      if (sights.at(x, y).depth_m == 0) continue;
      const double ray = x + camera.fx * kBaselineM / sights.at(x, y).depth_m;
      last_ray = std::max(last_ray, ray);
      const Sight& sight =
          Clamped(sights, x + kFrayPx * Normal(seed, x, y, 0), y + kFrayPx * Normal(seed, x, y, 1));
      const double patch = SmoothNoise(x / kPatchPx, y / kPatchPx, seed) - 0.5;
      if (ray < last_ray || sight.depth_m < kNearestM || sight.depth_m > kFarthestM ||
          sight.facing < kMinFacing * (1 + Uniform(seed, x / 2, y / 2))) {
        continue;
      }
      const double inverse = 1 / sight.depth_m + kPatchNoisePerM * kNoiseScale * patch +
                             kPixelNoisePerM * Normal(seed, x, y, 2);
      const double depth_m = 1 / (std::round(inverse / kStepPerM) * kStepPerM);
      depth.at(x, y) = static_cast<uint16_t>(std::lround(depth_m * kDepthUnitsPerM));
    }
  }
  return depth;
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
