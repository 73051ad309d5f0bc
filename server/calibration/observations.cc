#include "server/calibration/observations.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "gpu/undistortion.h"
#include "server/features/keypoints.h"
#include "server/features/tags.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

using Eigen::Vector2d;
using Eigen::Vector3d;

// In pixels of the level that it was found on, to which ORB rounds it.
constexpr double kKeypointSigmaPx = 0.6;
constexpr double kTagSigmaPx = 0.25;
// ORB finds one corner on several levels.
constexpr double kMinSpacingPx = 4;

// Takes the depth around a ray into the observation. Returns false at a depth edge, where a corner
// is only where two surfaces seem to cross.
bool AddDepth(const Image<float>& depth_m, const Sensors& sensors,
              LandmarkObservation& observation) {
  constexpr int kRounds = 4;
  constexpr int kReachPx = 2;
  constexpr float kMaxSlope = 3;
  const Eigen::Isometry3d camera_T_color = ColorCameraOf(sensors).camera_T_color;
  double z = 1;
  int pixel = 0;
  Vector3d point;
  for (int round = 0; round <= kRounds; ++round) {
    point = camera_T_color * (z * observation.ray.homogeneous());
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
  observation.inverse_depth = 1 / z;
  observation.inverse_depth_sigma = sigma_m / (z * z);
  return true;
}

std::optional<LandmarkObservation> ObservationAt(const Vector2d& pixel, double sigma_px,
                                                 const Image<float>& depth_m,
                                                 const Sensors& sensors) {
  const auto [camera, lens, camera_T_color] = ColorCameraOf(sensors);
  const gpu::Float3 bent = camera.Ray(static_cast<float>(pixel.x()), static_cast<float>(pixel.y()));
  const auto [x, y] = Undistort(lens, bent.x, bent.y);
  const auto [right, down] = lens.Distort(x, y);
  LandmarkObservation observation{{x, y}, sigma_px / camera.fx};
  if (!(std::hypot(right - bent.x, down - bent.y) < observation.ray_sigma)) return std::nullopt;
  if (!depth_m.empty() && !AddDepth(depth_m, sensors, observation)) return std::nullopt;
  return observation;
}

}  // namespace

ColorCamera ColorCameraOf(const Sensors& sensors) {
  return sensors.color.value_or(ColorCamera{sensors.camera, sensors.lens});
}

ViewObservations ViewObservations::Of(const Image<Rgb>& color, const Image<float>& depth_m,
                                      const Sensors& sensors) {
  ViewObservations observations;
  std::vector<Keypoint> corners = DetectKeypoints(color);
  std::ranges::stable_sort(corners, {},
                           [](const Keypoint& c) { return std::pair(c.scale_px, -c.strength); });
  std::vector<Vector2d> taken;
  for (const Keypoint& corner : corners) {
    const auto is_near = [&corner](const Vector2d& other) {
      return (other - corner.pixel).norm() < kMinSpacingPx;
    };
    if (std::ranges::any_of(taken, is_near)) continue;
    taken.push_back(corner.pixel);
    if (const auto observation =
            ObservationAt(corner.pixel, kKeypointSigmaPx * corner.scale_px, depth_m, sensors)) {
      observations.corners.push_back(*observation);
      observations.descriptors.push_back(corner.descriptor);
    }
  }
  const std::vector<Tag> tags = FindTags(color);
  for (const Tag& tag : tags) {
    if (std::ranges::count(tags, tag.id, &Tag::id) > 1) continue;
    for (int corner = 0; corner < 4; ++corner) {
      if (const auto observation =
              ObservationAt(tag.corners[corner], kTagSigmaPx, depth_m, sensors))
        observations.tag_corners[4 * tag.id + corner] = *observation;
    }
  }
  return observations;
}

}  // namespace voxhub
