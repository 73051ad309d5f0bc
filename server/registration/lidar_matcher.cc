#include "server/registration/lidar_matcher.h"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>

#include "absl/container/inlined_vector.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3f;

class LidarMatcher final : public ScanMatcher {
 public:
  explicit LidarMatcher(std::span<const PlacedScanLayer> layers) : layers_(layers) {}

  int level_count() const override { return 3; }

  NormalEquations6 Linearize(const Scan& scan, const Isometry3d& frame_T_scanner,
                             int level) const override {
    ScanResiduals residuals;
    ForResiduals(scan, frame_T_scanner, level,
                 [&](const Vector3f& point, const Vector3f& normal, const Surfel& surfel,
                     float residual_m, float variance_m2) {
                   const float scale_m2 = 4 * variance_m2 * static_cast<float>(1 << 4 * level);
                   const float robust = 1 / (1 + residual_m * residual_m / scale_m2);
                   residuals.Add(point, normal, normal, surfel.variance_rad2, residual_m,
                                 robust * robust / variance_m2);
                 });
    return residuals.Information();
  }

  ScanFit Judge(const Scan& scan, const Isometry3d& frame_T_scanner) const override {
    constexpr float kInlierSigmas = 3;
    ScanFit fit;
    ForResiduals(scan, frame_T_scanner, 0,
                 [&](const Vector3f& /*point*/, const Vector3f& /*normal*/, const Surfel& surfel,
                     float residual_m, float variance_m2) {
                   const double share = (surfel.shape == Surfel::Shape::kPole ? 0.5 : 1) /
                                        static_cast<double>(scan.points.size());
                   fit.overlap += share;
                   if (residual_m * residual_m > kInlierSigmas * kInlierSigmas * variance_m2)
                     return;
                   fit.inliers += share;
                   fit.residual_m += share * residual_m * residual_m;
                 });
    if (fit.inliers > 0) fit.residual_m = std::sqrt(fit.residual_m / fit.inliers);
    return fit;
  }

 private:
  using Surfel = LidarSurfels::Surfel;

  // A plane gives a point one residual, and a pole two. The coarser levels of ICP take only a part
  // of the points, and only cells that are wider than the error of the pose.
  template <typename Visit>
  void ForResiduals(const Scan& scan, const Isometry3d& frame_T_scanner, int level,
                    const Visit& visit) const {
    constexpr float kSigmaM = 0.02f;
    constexpr float kSigmaRad = 0.001f;
    const int finest = level == 0 ? 0 : level + (scan.usual_range_m > 8 ? 1 : 0);
    std::vector<Eigen::Isometry3f> poses;
    poses.reserve(layers_.size());
    for (const PlacedScanLayer& placed : layers_)
      poses.push_back((placed.frame_T_submap.inverse() * frame_T_scanner).cast<float>());
    const size_t stride = level + 1;
    std::vector<std::pair<const Surfel*, size_t>> matches(scan.points.size() / stride);
    tbb::parallel_for(size_t{0}, matches.size(), [&](size_t i) {
      matches[i] = FinestAt(scan.points[i * stride], poses, finest);
    });
    for (size_t i = 0; i < matches.size(); ++i) {
      const Vector3f& seen = scan.points[i * stride];
      const auto [surfel, k] = matches[i];
      if (surfel == nullptr) continue;
      const float variance_m2 =
          kSigmaM * kSigmaM + kSigmaRad * kSigmaRad * seen.squaredNorm() + surfel->variance_m2;
      const auto add = [&, &surfel = *surfel, k = k](const Vector3f& normal) {
        visit(seen, Vector3f(poses[k].linear().transpose() * normal), surfel,
              normal.dot(poses[k] * seen - surfel.mean), variance_m2);
      };
      if (surfel->shape == Surfel::Shape::kPlane) {
        add(surfel->axis);
      } else {
        add(surfel->axis.unitOrthogonal());
        add(surfel->axis.cross(surfel->axis.unitOrthogonal()));
      }
    }
  }

  // Takes the scanner's pose in each layer, and returns a surfel and the number of its layer.
  std::pair<const Surfel*, size_t> FinestAt(const Vector3f& seen,
                                            std::span<const Eigen::Isometry3f> poses,
                                            int finest) const {
    absl::InlinedVector<Vector3f, 4> points;
    for (const Eigen::Isometry3f& pose : poses) points.push_back(pose * seen);
    for (int level = finest; level < LidarSurfels::kLevelCount; ++level) {
      // The last layer is the oldest, and has drifted least.
      for (size_t k = points.size(); k-- > 0;) {
        if (const Surfel* surfel = layers_[k].layer->lidar.At(points[k], level)) return {surfel, k};
      }
    }
    return {};
  }

  const std::span<const PlacedScanLayer> layers_;
};

}  // namespace

std::unique_ptr<ScanMatcher> MakeLidarMatcher(std::span<const PlacedScanLayer> layers) {
  const auto has_lidar = [](const PlacedScanLayer& each) { return each.layer->lidar.Bytes() > 0; };
  return std::ranges::any_of(layers, has_lidar) ? std::make_unique<LidarMatcher>(layers) : nullptr;
}

}  // namespace voxhub
