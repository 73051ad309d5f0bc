#include "server/registration/laser_matcher.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "absl/container/inlined_vector.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector2f;
using Eigen::Vector3f;

Vector3f InSpace(const Vector2f& flat) { return {flat.x(), flat.y(), 0}; }

class LaserMatcher final : public ScanMatcher {
 public:
  explicit LaserMatcher(std::vector<PlacedLaserGrid> grids)
      : grids_(std::move(grids)), plane_T_frame_(grids_.front().frame_T_plane.inverse()) {
    // The last grid is the oldest and has drifted least, so the others only add what it lacks.
    for (size_t k = grids_.size(); k-- > 0;) {
      const auto& [grid, frame_T_plane] = grids_[k];
      std::vector<Line> lines;
      const Eigen::Isometry3f plane_T_own = (plane_T_frame_ * frame_T_plane).cast<float>();
      for (const LaserGrid::Hit& hit : grid->Occupied()) {
        const Vector2f mean = (plane_T_own * InSpace(hit.mean)).head<2>();
        const Vector2f normal = (plane_T_own.linear() * InSpace(hit.Normal())).head<2>();
        const Line* known =
            NearestTo(mean, normal, normal.isZero(0) ? -1 : kMinAgreement, LaserGrid::kCellM);
        if (known == nullptr || (known->normal.isZero(0) && !normal.isZero(0)))
          lines.push_back({mean, normal});
      }
      for (const Line& line : lines)
        buckets_[KeyOfCube(InSpace(line.mean / kBucketM))].push_back(line);
    }
  }

  int level_count() const override { return 3; }

  NormalEquations6 Linearize(const Scan& scan, const Isometry3d& frame_T_scanner,
                             int level) const override {
    // A point with no line is matched with a cell's mean, which may be that far along its surface.
    constexpr float kLooseWeight = 0.2f;
    const Eigen::Isometry3f plane_T_scanner = (plane_T_frame_ * frame_T_scanner).cast<float>();
    // The residuals are in the plane's axes, where they have exactly no part in height and tilt.
    const Eigen::Matrix2f turn = plane_T_scanner.linear().topLeftCorner<2, 2>();
    ScanResiduals residuals;
    for (size_t i = 0; i < scan.points.size(); ++i) {
      const float range_m = scan.points[i].norm();
      const Vector2f point = (plane_T_scanner * scan.points[i]).head<2>();
      const Line* line = NearestTo(point, plane_T_scanner, scan.normals[i], ReachM(level));
      if (line == nullptr) continue;
      const Vector3f own_normal = InSpace(turn * scan.normals[i]);
      const Vector3f offset = InSpace(point - line->mean);
      const float sigma_m = std::hypot(kSigmaM, kSigmaRad * range_m);
      const float scale_m = 1.5f * sigma_m * static_cast<float>(1 << level);
      const auto add = [&](const Vector3f& normal, const Vector3f& second, float weight) {
        const float residual_m = normal.dot(offset);
        const float robust = 1 / (1 + residual_m * residual_m / (scale_m * scale_m));
        residuals.Add(InSpace(turn * scan.points[i].head<2>()), normal, second, 0, residual_m,
                      weight * robust * robust / (sigma_m * sigma_m));
      };
      if (!line->normal.isZero(0)) {
        add(InSpace(line->normal), own_normal, 1);
      } else if (!own_normal.isZero(0)) {
        add(own_normal, Vector3f::Zero(), kLooseWeight);
      } else {
        // The far points of a wall have no line either, and must not count as seen along it.
        const float share = range_m < kMaxClutterRangeM ? 1 : 0;
        for (const int axis : {0, 1})
          add(Vector3f::Unit(axis), share * Vector3f::Unit(axis), kLooseWeight);
      }
    }
    const NormalEquations6 level_equations = residuals.Information();
    const Matrix6d jacobian = Adjoint(Isometry3d((plane_T_frame_ * frame_T_scanner).linear()));
    return {jacobian.transpose() * level_equations.hessian * jacobian,
            jacobian.transpose() * level_equations.gradient};
  }

  NormalEquations6 HoldToPlane(const Scan& scan, const Isometry3d& frame_T_scanner) const override {
    // A floor is about this flat, in metres and in radians.
    constexpr double kSigma = 0.02;
    const Isometry3d plane_T_base =
        plane_T_frame_ * frame_T_scanner * scan.base_T_scanner.inverse();
    const Eigen::Vector3d up = plane_T_base.linear().row(2);
    Vector6d residual;
    residual << 0, 0, plane_T_base(2, 3) + grids_.front().grid->height_m(), up.y(), -up.x(), 0;
    const Matrix6d jacobian =
        Vector6d(0, 0, 1, 1, 1, 0).asDiagonal() * Adjoint(scan.base_T_scanner) / kSigma;
    return {jacobian.transpose() * jacobian, jacobian.transpose() * residual / kSigma,
            (residual / kSigma).squaredNorm()};
  }

  ScanFit Judge(const Scan& scan, const Isometry3d& frame_T_scanner) const override {
    constexpr float kInlierSigmas = 4;
    const Eigen::Isometry3f plane_T_scanner = (plane_T_frame_ * frame_T_scanner).cast<float>();
    std::vector<Eigen::Isometry3f> own_T_scanner;
    own_T_scanner.reserve(grids_.size());
    for (const PlacedLaserGrid& placed : grids_)
      own_T_scanner.push_back((placed.frame_T_plane.inverse() * frame_T_scanner).cast<float>());
    const double share = 1 / static_cast<double>(scan.points.size());
    ScanFit fit;
    for (const Vector3f& seen : scan.points) {
      const Vector2f point = (plane_T_scanner * seen).head<2>();
      const Line* line = NearestTo(point, plane_T_scanner, Vector2f::Zero(), ReachM(1));
      const float residual_m = line == nullptr ? INFINITY : line->DistanceM(point);
      if (residual_m < kInlierSigmas * std::hypot(kSigmaM, kSigmaRad * seen.norm())) {
        fit.overlap += share;
        fit.inliers += share;
        fit.residual_m += share * residual_m * residual_m;
        continue;
      }
      bool is_free = false;
      bool is_blocked = false;
      for (size_t k = 0; k < grids_.size(); ++k) {
        const Vector2f end = (own_T_scanner[k] * seen).head<2>();
        is_free |= grids_[k].grid->LogOddsAt(end) < 0;
        is_blocked |= grids_[k].grid->IsBlocked(own_T_scanner[k].translation().head<2>(), end);
      }
      fit.overlap += is_free || is_blocked ? share : 0;
      fit.see_through += is_blocked ? share : 0;
    }
    if (fit.inliers > 0) fit.residual_m = std::sqrt(fit.residual_m / fit.inliers);
    return fit;
  }

 private:
  static constexpr float kBucketM = 0.3f;
  static constexpr float kSigmaM = 0.02f;
  static constexpr float kSigmaRad = 0.003f;
  static constexpr float kMinAgreement = 0.5f;
  static constexpr float kMaxClutterRangeM = 4;

  struct Line {
    float DistanceM(const Vector2f& point) const {
      return normal.isZero(0) ? (point - mean).norm() : std::abs(normal.dot(point - mean));
    }

    Vector2f mean;
    Vector2f normal;  // It may be zero.
  };

  static float ReachM(int level) { return 0.15f * static_cast<float>(1 << level); }

  // It passes over the far sides of walls, and lines across the point's own.
  const Line* NearestTo(const Vector2f& point, const Eigen::Isometry3f& plane_T_scanner,
                        const Vector2f& own_normal, float reach_m) const {
    const Vector2f facing = own_normal.isZero(0)
                                ? Vector2f(plane_T_scanner.translation().head<2>() - point)
                                : plane_T_scanner.linear().topLeftCorner<2, 2>() * own_normal;
    return NearestTo(point, facing, own_normal.isZero(0) ? 0 : kMinAgreement, reach_m);
  }

  const Line* NearestTo(const Vector2f& point, const Vector2f& facing, float min_dot,
                        float reach_m) const {
    const Eigen::Array2i low = ((point.array() - reach_m) / kBucketM).floor().cast<int>();
    const Eigen::Array2i high = ((point.array() + reach_m) / kBucketM).floor().cast<int>();
    const Line* nearest = nullptr;
    float least_m2 = reach_m * reach_m;
    for (int x = low.x(); x <= high.x(); ++x) {
      for (int y = low.y(); y <= high.y(); ++y) {
        const auto bucket = buckets_.find(KeyOfCube(Eigen::Vector3i(x, y, 0).cast<float>()));
        if (bucket == buckets_.end()) continue;
        for (const Line& line : bucket->second) {
          const float distance_m2 = (line.mean - point).squaredNorm();
          if (distance_m2 >= least_m2 ||
              (line.normal.dot(facing) < min_dot && !line.normal.isZero(0)))
            continue;
          least_m2 = distance_m2;
          nearest = &line;
        }
      }
    }
    return nearest;
  }

  const std::vector<PlacedLaserGrid> grids_;
  const Isometry3d plane_T_frame_;  // Lines are in the plane of the first grid.
  absl::flat_hash_map<uint64_t, absl::InlinedVector<Line, 8>> buckets_;
};

}  // namespace

std::vector<PlacedLaserGrid> GridsFor(std::span<const PlacedScanLayer> layers,
                                      const Isometry3d& frame_T_scanner) {
  std::vector<PlacedLaserGrid> grids;
  for (const double slack_m : {0.1, 0.6}) {
    for (const auto& [layer, frame_T_submap] : layers) {
      for (const LaserGrid& grid : layer->lasers) {
        if (grid.Holds(frame_T_submap.inverse() * frame_T_scanner, slack_m))
          grids.push_back({&grid, frame_T_submap * grid.submap_T_plane()});
      }
    }
    if (!grids.empty()) break;
  }
  return grids;
}

std::unique_ptr<ScanMatcher> MakeLaserMatcher(std::span<const PlacedScanLayer> layers,
                                              const Isometry3d& frame_T_scanner) {
  std::vector<PlacedLaserGrid> grids = GridsFor(layers, frame_T_scanner);
  return grids.empty() ? nullptr : std::make_unique<LaserMatcher>(std::move(grids));
}

}  // namespace voxhub
