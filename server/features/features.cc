#include "server/features/features.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <optional>

#include "server/features/keypoints.h"
#include "server/sensors/enlargement.h"
#include "server/sensors/frame.h"

namespace voxhub {
namespace {

constexpr size_t kMaxFeatures = 400;
// All of a Feature but its padding.
constexpr size_t kFeatureBytes = sizeof(Descriptor) + 5 * sizeof(float);

// Returns nothing at a depth edge, where a corner is made by two surfaces and moves with neither.
std::optional<float> DepthAt(const Image<float>& depth_m, const Eigen::Vector2d& pixel,
                             const Sensors& sensors) {
  constexpr float kMaxSlope = 4;
  const int reach = std::max(depth_m.width / 320, 1);
  const auto u = static_cast<int>(std::lround(pixel.x()));
  const auto v = static_cast<int>(std::lround(pixel.y()));
  if (u < reach || v < reach || u >= depth_m.width - reach || v >= depth_m.height - reach)
    return std::nullopt;
  const float z = depth_m.at(u, v);
  if (z < gpu::kMinDepthM || z > gpu::kMaxDepthM) return std::nullopt;
  const float max_step_m =
      3 * sensors.noise.SigmaM(z) + kMaxSlope * z * static_cast<float>(reach) / sensors.camera.fx;
  float sum = 0;
  for (int i = 0; i < 9; ++i) {
    const float near = depth_m.at(u + reach * (i % 3 - 1), v + reach * (i / 3 - 1));
    if (near <= 0 || std::abs(near - z) > max_step_m) return std::nullopt;
    sum += near;
  }
  return sum / 9;
}

// The strongest of each part of the image come first, then the second strongest, and so on.
void SpreadOut(std::vector<Keypoint>& corners, const gpu::Camera& camera) {
  constexpr int kCells = 6;
  std::ranges::stable_sort(corners, std::greater<>(), &Keypoint::strength);
  std::array<std::array<int, kCells>, kCells> taken{};
  for (Keypoint& corner : corners) {
    const auto cell = [](double share) {
      return std::clamp(static_cast<int>(share * kCells), 0, kCells - 1);
    };
    corner.strength = static_cast<float>(
        -taken[cell(corner.pixel.x() / camera.width)][cell(corner.pixel.y() / camera.height)]++);
  }
  std::ranges::stable_sort(corners, std::greater<>(), &Keypoint::strength);
}

}  // namespace

Eigen::Matrix3d Feature::Covariance() const {
  const Eigen::Vector3d ray = point.cast<double>().normalized();
  const Eigen::Matrix3d along = ray * ray.transpose();
  return across_sigma_m * across_sigma_m * (Eigen::Matrix3d::Identity() - along) +
         along_sigma_m * along_sigma_m * along;
}

Features ExtractFeatures(const FrameImages& images, const CameraModel& model,
                         const Sensors& sensors) {
  if (images.color.empty()) return {};
  const gpu::Camera& camera = sensors.camera;
  // Features match best at one scale, whichever link brought them.
  if (images.color.width < camera.width) {
    return ExtractFeatures({Enlarged(images.depth_m, camera), Enlarged(images.color, camera)},
                           model, sensors);
  }
  const double usual_m = std::max(UsualDepthM(images.depth_m), 0.3f);
  std::vector<Keypoint> corners = DetectKeypoints(images.color);
  SpreadOut(corners, camera);
  Features features;
  for (const Keypoint& corner : corners) {
    const gpu::Float3 ray =
        camera.Ray(static_cast<float>(corner.pixel.x()), static_cast<float>(corner.pixel.y()));
    const Eigen::Vector3d under = model.ProjectToDepth(model.ColorPoint({ray.x, ray.y}, usual_m));
    const Eigen::Vector2d pixel(camera.fx * under.x() + camera.cx,
                                camera.fy * under.y() + camera.cy);
    const std::optional<float> z = DepthAt(images.depth_m, pixel, sensors);
    const Rgb seen =
        images.color.at(static_cast<int>(corner.pixel.x()), static_cast<int>(corner.pixel.y()));
    if (!z || seen.alpha == 0) continue;
    const Eigen::Vector3f point = model.DepthPoint({under.x(), under.y(), *z}).cast<float>();
    if (!(point.z() > 0)) continue;
    const float across_m = corner.scale_px * *z / camera.fx;
    // On an oblique surface, an error across the ray is one in depth too.
    features.push_back(
        {corner.descriptor, point, across_m, sensors.noise.SigmaM(*z) + 2 * across_m});
    if (features.size() == kMaxFeatures) break;
  }
  return features;
}

std::string EncodeFeatures(const Features& features) {
  std::string bytes;
  for (const Feature& feature : features)
    bytes.append(reinterpret_cast<const char*>(&feature), kFeatureBytes);
  return bytes;
}

absl::StatusOr<Features> DecodeFeatures(const std::string& bytes) {
  Features features(bytes.size() / kFeatureBytes);
  bool sound = bytes.size() % kFeatureBytes == 0;
  for (size_t i = 0; i < features.size(); ++i) {
    Feature& f = features[i];
    std::memcpy(static_cast<void*>(&f), &bytes[i * kFeatureBytes], kFeatureBytes);
    sound = sound && f.point.norm() > 0 && f.across_sigma_m > 0 && f.along_sigma_m > 0 &&
            f.Covariance().allFinite();
  }
  if (!sound) return absl::DataLossError("the map file holds damaged features");
  return features;
}

}  // namespace voxhub
