#include "server/calibration/observations.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "gpu/undistortion.h"
#include "server/calibration/tags.h"
#include "server/features/keypoints.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

using Eigen::Vector2d;
using Eigen::Vector3d;

// In pixels of the level that it was found on, to which ORB rounds it.
constexpr double kCornerSigmaPx = 0.6;
constexpr double kTagSigmaPx = 0.25;
// ORB finds one corner on several levels.
constexpr double kMinSpacingPx = 4;

// Takes the depth around a ray into the sighting. Returns false at an outline, where a corner is
// only where two surfaces seem to cross.
bool AddDepth(const Image<float>& depth_m, const Sensors& sensors, Sighting& sighting) {
  constexpr int kRounds = 4;
  constexpr int kReachPx = 2;
  constexpr float kMaxSlope = 3;
  const Eigen::Isometry3d camera_T_color = ColorCameraOf(sensors).camera_T_color;
  double z = 1;
  int pixel = 0;
  Vector3d point;
  for (int round = 0; round <= kRounds; ++round) {
    point = camera_T_color * (z * sighting.ray.homogeneous());
    pixel = PixelOf(sensors.camera, point.cast<float>());
    if (pixel < 0 || depth_m.pixels[pixel] == 0) return true;
    if (round < kRounds) z += depth_m.pixels[pixel] - point.z();
  }
  const float centre_m = depth_m.pixels[pixel];
  const float sigma_m = sensors.noise.SigmaM(centre_m);
  double sum_m = 0;
  for (int dy = -kReachPx; dy <= kReachPx; ++dy) {
    for (int dx = -kReachPx; dx <= kReachPx; ++dx) {
      const float other_m =
          depth_m.at(std::clamp(pixel % depth_m.width + dx, 0, depth_m.width - 1),
                     std::clamp(pixel / depth_m.width + dy, 0, depth_m.height - 1));
      if (std::abs(other_m - centre_m) >
          4 * sigma_m + kMaxSlope * kReachPx * centre_m / sensors.camera.fx)
        return false;
      sum_m += other_m;
    }
  }
  z += sum_m / std::pow(2 * kReachPx + 1, 2) - point.z();
  if (z < gpu::kMinDepthM || z > gpu::kMaxDepthM) return true;
  sighting.inverse_depth = 1 / z;
  sighting.inverse_depth_sigma = sigma_m / (z * z);
  return true;
}

std::optional<Sighting> SightingAt(const Vector2d& pixel, double sigma_px,
                                   const Image<float>& depth_m, const Sensors& sensors) {
  const auto [camera, lens, camera_T_color] = ColorCameraOf(sensors);
  const gpu::Float3 bent = camera.Ray(static_cast<float>(pixel.x()), static_cast<float>(pixel.y()));
  const auto [x, y] = Unbend(lens, bent.x, bent.y);
  const auto [right, down] = lens.Bend(x, y);
  Sighting sighting{{x, y}, sigma_px / camera.fx};
  if (!(std::hypot(right - bent.x, down - bent.y) < sighting.ray_sigma)) return std::nullopt;
  if (!depth_m.empty() && !AddDepth(depth_m, sensors, sighting)) return std::nullopt;
  return sighting;
}

}  // namespace

ColorCamera ColorCameraOf(const Sensors& sensors) {
  return sensors.color.value_or(ColorCamera{sensors.camera, sensors.lens});
}

Sightings Sightings::Of(const Image<Rgb>& color, const Image<float>& depth_m,
                        const Sensors& sensors) {
  Sightings sightings;
  std::vector<Corner> corners = FindCorners(color);
  std::ranges::stable_sort(corners, {},
                           [](const Corner& c) { return std::pair(c.scale_px, -c.strength); });
  std::vector<Vector2d> taken;
  for (const Corner& corner : corners) {
    const auto is_near = [&corner](const Vector2d& other) {
      return (other - corner.pixel).norm() < kMinSpacingPx;
    };
    if (std::ranges::any_of(taken, is_near)) continue;
    taken.push_back(corner.pixel);
    if (const auto sighting =
            SightingAt(corner.pixel, kCornerSigmaPx * corner.scale_px, depth_m, sensors)) {
      sightings.corners.push_back(*sighting);
      sightings.descriptors.push_back(corner.descriptor);
    }
  }
  const std::vector<Tag> tags = FindTags(color);
  for (const Tag& tag : tags) {
    if (std::ranges::count(tags, tag.id, &Tag::id) > 1) continue;
    for (int corner = 0; corner < 4; ++corner) {
      if (const auto sighting = SightingAt(tag.corners[corner], kTagSigmaPx, depth_m, sensors))
        sightings.tag_corners[4 * tag.id + corner] = *sighting;
    }
  }
  return sightings;
}

}  // namespace voxhub
