#include "server/map/color/painter.h"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>

namespace voxhub {
namespace {

constexpr size_t kPatchPoints = 256;

// This is one photo, as it adds to the points of one call.
class Projection {
 public:
  Projection(const CalibratedPhoto& calibration, const Photo& photo,
             const Eigen::Isometry3d& map_T_frame, float spacing_m, float voxel_m)
      : calibration_(calibration),
        photo_(photo),
        camera_T_frame_((calibration.map_T_camera.inverse() * map_T_frame).cast<float>()),
        eye_(camera_T_frame_.inverse().translation()),
        spacing_m_(spacing_m),
        voxel_m_(voxel_m) {
    // Indoors a colour camera exposes for about this long.
    constexpr double kExposureS = 0.015;
    const auto& velocity = calibration.motion.velocity;
    blur_rad_ = static_cast<float>(
        std::hypot(1 / photo.levels[0].camera.fx, kExposureS * velocity.tail<3>().norm()));
    blur_m_ = static_cast<float>(kExposureS * velocity.head<3>().norm());
  }

  bool MaySee(const Eigen::AlignedBox3f& box) const {
    const gpu::Camera& camera = photo_.cell_camera;
    const Eigen::Vector3f centre = camera_T_frame_ * box.center();
    const float radius_m = box.sizes().norm() / 2;
    const auto is_within = [&](float offset_m, float half_slope) {
      return std::abs(offset_m) < half_slope * (centre.z() + radius_m) + radius_m;
    };
    return is_within(centre.x(), std::max(camera.cx, static_cast<float>(camera.width) - camera.cx) /
                                     camera.fx) &&
           is_within(
               centre.y(),
               std::max(camera.cy, static_cast<float>(camera.height) - camera.cy) / camera.fy);
  }

  // `sum` has the weighted channels, and then the weight.
  void AddTo(const SurfacePoint& point, Eigen::Array4f& sum) const {
    constexpr float kMinShare = 0.01f;
    constexpr float kMinIncidence = 0.15f;
    constexpr float kDepthSlackShare = 0.02f;
    constexpr float kClipped = 252;
    constexpr float kClippedWeight = 0.05f;
    const Eigen::Vector3f seen = camera_T_frame_ * point.position;
    const float z = seen.z();
    if (z < gpu::kMinDepthM) return;
    const Eigen::Vector2f ray = seen.head<2>() / z;
    const Eigen::Vector2f place = PixelOf(photo_.cell_camera, ray);
    if (!(place.x() > -0.5f && place.y() > -0.5f &&
          place.x() < static_cast<float>(photo_.cells.width) - 0.5f &&
          place.y() < static_cast<float>(photo_.cells.height) - 0.5f))
      return;
    const Photo::Cell& cell =
        photo_.cells.at(static_cast<int>(place.x() + 0.5f), static_cast<int>(place.y() + 0.5f));
    const float slack_m = 2 * voxel_m_ + kDepthSlackShare * z;
    if (z > cell.far_m + slack_m || z < cell.near_m - slack_m || cell.far_m == 0) return;
    const float incidence = point.normal.dot(eye_ - point.position) / seen.norm();
    if (incidence < -kMinIncidence) return;

    // The weight falls with the fourth power of the smallest thing that the photo resolves there.
    const float resolution =
        std::max(incidence, kMinIncidence) / (z * z * blur_rad_ * blur_rad_ + blur_m_ * blur_m_);
    float weight = resolution * resolution;
    if (weight * cell.trust < kMinShare * sum[3]) return;
    weight *= Bilinear<float>(photo_.cells, place, [](const Photo::Cell& c) { return c.trust; });
    size_t level = 0;
    while (level + 1 < photo_.levels.size() &&
           2 * z < spacing_m_ * photo_.levels[level + 1].camera.fx)
      ++level;
    const Eigen::Array3f color = photo_.ColorAt(ray + cell.shift, level);
    Eigen::Array3f gain = calibration_.GainAt(ray);
    // A white balance would tint what is clipped.
    if (color.maxCoeff() > kClipped) {
      weight *= kClippedWeight;
      gain.setConstant(gain.mean());
    }
    sum.head<3>() += weight * color / gain;
    sum[3] += weight;
  }

 private:
  const CalibratedPhoto& calibration_;
  const Photo& photo_;
  const Eigen::Isometry3f camera_T_frame_;
  const Eigen::Vector3f eye_;
  const float spacing_m_;
  const float voxel_m_;
  float blur_rad_ = 0;
  float blur_m_ = 0;
};

// A room with a window has more contrast than any one exposure. This is Reinhard's curve for what
// is brighter than the knee, which takes `white` to 255 and keeps the hue.
Eigen::Array3f ToneMapped(const Eigen::Array3f& color, float white) {
  constexpr float kKnee = 150;
  const float excess = color.maxCoeff() - kKnee;
  if (excess <= 0) return color;
  const float mapped = kKnee + excess / (1 + excess * (1 / (255 - kKnee) - 1 / (white - kKnee)));
  return color * (std::min(mapped, 255.0f) / color.maxCoeff());
}

}  // namespace

Painter::Painter(const Map& map, std::vector<CalibratedPhoto> photos, int max_width)
    : map_(map), photos_(std::move(photos)), max_width_(max_width) {
  std::vector<float> log_gains(photos_.size());
  std::ranges::transform(photos_, log_gains.begin(),
                         [](const CalibratedPhoto& photo) { return photo.log_gain.mean(); });
  std::ranges::sort(log_gains);
  if (!log_gains.empty()) white_ *= std::max(std::exp(-log_gains[log_gains.size() / 20]), 1.0f);
}

void Painter::Paint(const Eigen::Isometry3d& map_T_frame, float spacing_m,
                    std::span<SurfacePoint> points) {
  std::vector<Eigen::AlignedBox3f> patches((points.size() + kPatchPoints - 1) / kPatchPoints);
  for (size_t i = 0; i < points.size(); ++i) patches[i / kPatchPoints].extend(points[i].position);
  std::vector<Eigen::AlignedBox3d> in_map(patches.size());
  std::ranges::transform(patches, in_map.begin(), [&](const Eigen::AlignedBox3f& patch) {
    return Transformed(patch.cast<double>(), map_T_frame);
  });

  std::vector<Eigen::Array4f> sums(points.size(), Eigen::Array4f::Zero());
  for (size_t index = 0; index < photos_.size(); ++index) {
    std::vector<size_t> reached;
    for (size_t patch = 0; patch < patches.size(); ++patch) {
      if (photos_[index].bounds.intersects(in_map[patch])) reached.push_back(patch);
    }
    const Photo* photo = reached.empty() ? nullptr : Load(index);
    if (photo == nullptr) continue;
    const Projection projection(photos_[index], *photo, map_T_frame, spacing_m,
                                static_cast<float>(map_.voxel_size_m()));
    tbb::parallel_for(size_t{0}, reached.size(), [&](size_t k) {
      if (!projection.MaySee(patches[reached[k]])) return;
      const size_t first = reached[k] * kPatchPoints;
      for (size_t i = first; i < std::min(first + kPatchPoints, points.size()); ++i)
        projection.AddTo(points[i], sums[i]);
    });
  }
  for (size_t i = 0; i < points.size(); ++i) {
    if (sums[i][3] > 0) points[i].color = ToneMapped(sums[i].head<3>() / sums[i][3], white_);
  }
}

void Painter::Brighten(const Eigen::Array3f& factor) {
  for (CalibratedPhoto& photo : photos_) photo.log_gain -= factor.log();
}

const Photo* Painter::Load(size_t index) {
  constexpr size_t kMaxBytes = 256'000'000;
  if (const auto found = loaded_.find(index); found != loaded_.end()) return &found->second;
  const CalibratedPhoto& wanted = photos_[index];
  const absl::StatusOr<KeyframeRecord> keyframe = map_.store().ReadKeyframe(wanted.frame);
  if (!keyframe.ok()) return nullptr;
  absl::StatusOr<Photo> photo = Photo::Decode(*keyframe, wanted.camera, wanted.motion,
                                              map_.SensorsOf(wanted.frame.trajectory), max_width_);
  if (!photo.ok() || photo->levels.empty()) return nullptr;
  const size_t room = std::min(map_.resources().cache->budget().memory_bytes / 16, kMaxBytes);
  while (!load_order_.empty() && loaded_bytes_ + photo->Bytes() > room) {
    loaded_bytes_ -= loaded_.extract(load_order_.front()).mapped().Bytes();
    load_order_.pop_front();
  }
  loaded_bytes_ += photo->Bytes();
  load_order_.push_back(index);
  return &(loaded_[index] = *std::move(photo));
}

}  // namespace voxhub
