#include "server/registration/scan_search.h"

#include <numbers>

#include "server/registration/branch_and_bound.h"
#include "server/registration/laser_matcher.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector2f;
using Eigen::Vector3f;

// Adds points a cell apart along the walls and poles, as they lie in another frame.
void AddOutline(const LidarSurfels& surfels, const Eigen::Isometry3f& frame_T_own, float cell_m,
                std::vector<Vector2f>& outline) {
  constexpr float kMaxLean = 0.4f;
  using Shape = LidarSurfels::Surfel::Shape;
  for (int level = 0; level + 1 < LidarSurfels::kLevelCount; ++level) {
    const auto steps = static_cast<int>(0.4f * LidarSurfels::CellM(level) / cell_m);
    for (const LidarSurfels::Surfel& surfel : surfels.OfLevel(level)) {
      const Vector2f mean = (frame_T_own * surfel.mean).head<2>();
      const Vector3f axis = frame_T_own.linear() * surfel.axis;
      if (surfel.shape == Shape::kPole) outline.push_back(mean);
      if (surfel.shape != Shape::kPlane || std::abs(axis.z()) > kMaxLean) continue;
      for (int i = -steps; i <= steps; ++i)
        outline.emplace_back(mean + static_cast<float>(i) * cell_m * Vector2f(-axis.y(), axis.x()));
    }
  }
}

}  // namespace

ScanSearch::ScanSearch(const Scan& scan, const Isometry3d& frame_T_scanner)
    : is_planar_(scan.is_planar()),
      frame_T_scanner_(frame_T_scanner),
      cell_m_(std::clamp(scan.usual_range_m / 30, is_planar_ ? 0.1f : 0.2f, 1.0f)) {
  const Eigen::Isometry3f turn(frame_T_scanner.linear().cast<float>());
  Scan flat;
  if (is_planar_) {
    for (const Vector3f& point : scan.points) scan_.emplace_back((turn * point).head<2>());
  } else {
    LidarSurfels own;
    own.Integrate(scan, Isometry3d::Identity());
    AddOutline(own, turn, cell_m_, scan_);
  }
  // What is near would otherwise outweigh all else.
  for (const Vector2f& point : scan_) flat.points.emplace_back(point.x(), point.y(), 0);
  scan_.clear();
  for (const Vector3f& point : flat.Thinned(cell_m_, 0).points) scan_.emplace_back(point.head<2>());
}

void ScanSearch::Add(const PlacedScanLayer& placed) {
  const Eigen::Translation3d shift(-frame_T_scanner_.translation());
  if (!is_planar_)
    return AddOutline(placed.layer->lidar, (shift * placed.frame_T_submap).cast<float>(), cell_m_,
                      map_);
  for (const auto& [grid, frame_T_plane] : GridsFor({&placed, 1}, frame_T_scanner_)) {
    const Eigen::Isometry3f shifted = (shift * frame_T_plane).cast<float>();
    for (const LaserGrid::Hit& hit : grid->Occupied())
      map_.emplace_back((shifted * Vector3f(hit.mean.x(), hit.mean.y(), 0)).head<2>());
  }
}

std::vector<Isometry3d> ScanSearch::Near(double reach_m, double reach_rad) const {
  return Within(Vector2f::Zero(), reach_m, reach_rad, 0.4f);
}

std::vector<Isometry3d> ScanSearch::Anywhere() const {
  Eigen::AlignedBox2f box;
  for (const Vector2f& point : map_) box.extend(point);
  if (box.isEmpty()) return {};
  return Within(box.center(), box.sizes().maxCoeff() / 2, std::numbers::pi, 0.6f);
}

std::vector<Isometry3d> ScanSearch::Within(const Vector2f& centre, double reach_m, double reach_rad,
                                           float min_score) const {
  constexpr size_t kMinPoints = 20;
  std::vector<Isometry3d> poses;
  if (scan_.size() < kMinPoints) return poses;
  const SearchWindow window{centre, 0, static_cast<float>(reach_m), static_cast<float>(reach_rad)};
  for (const PlanarMatch& match : BranchAndBound(map_, scan_, cell_m_, window, min_score)) {
    Isometry3d& pose = poses.emplace_back(frame_T_scanner_);
    pose.translation().head<2>() += match.position.cast<double>();
    pose.linear() = ExpSO3({0, 0, match.heading_rad}) * pose.linear();
  }
  return poses;
}

}  // namespace voxhub
