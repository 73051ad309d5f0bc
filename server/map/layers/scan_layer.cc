#include "server/map/layers/scan_layer.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

// A laser that is carried up a long ramp maps no more until its next submap.
constexpr size_t kMaxLaserPlanes = 8;
constexpr double kSamePlaneM = 0.1;

struct ScanPlanes {
  auto laser() { return std::span(all).first<LaserGrid::kPlaneCount>(); }
  auto lidar() { return std::span(all).last<LidarSurfels::kPlaneCount>(); }

  std::array<BytePlane, LaserGrid::kPlaneCount + LidarSurfels::kPlaneCount> all;
};

}  // namespace

void ScanLayer::Encode(GridRecord& record) const {
  if (empty()) return;
  ScanPlanes planes;
  for (const LaserGrid& grid : lasers) grid.Encode(planes.laser());
  lidar.Encode(planes.lidar());
  record.parts[kScansPart] = PackPlanes(planes.all);
}

absl::Status ScanLayer::Decode(PartReader read, double /*voxel_size_m*/) {
  const absl::StatusOr<std::string> bytes = read(kScansPart);
  if (bytes.ok() ? bytes->empty() : absl::IsNotFound(bytes.status())) return absl::OkStatus();
  RETURN_IF_ERROR(bytes.status());
  ScanPlanes planes;
  bool is_sound = UnpackPlanes(*bytes, planes.all) && lidar.Decode(planes.lidar());
  while (is_sound && planes.laser().front().has_more())
    is_sound = lasers.size() < kMaxLaserPlanes && lasers.emplace_back().Decode(planes.laser());
  return is_sound && std::ranges::all_of(planes.all, &BytePlane::spent) ? absl::OkStatus()
                                                                        : Damaged("grid");
}

size_t ScanLayer::Bytes() const {
  size_t bytes = lidar.Bytes();
  for (const LaserGrid& grid : lasers) bytes += grid.Bytes();
  return bytes;
}

void ScanLayer::Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner) {
  if (scan.points.empty()) return;
  if (!scan.is_planar()) return lidar.Integrate(scan, submap_T_scanner);
  auto grid = std::ranges::find_if(
      lasers, [&](const LaserGrid& each) { return each.Holds(submap_T_scanner, kSamePlaneM); });
  if (grid == lasers.end() && lasers.size() == kMaxLaserPlanes) return;
  if (grid == lasers.end()) grid = lasers.emplace(grid, scan, submap_T_scanner);
  grid->Integrate(scan, submap_T_scanner);
}

void ScanLayer::ContinuePlane(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner,
                              const ScanLayer& before, const Eigen::Isometry3d& submap_T_before) {
  // It is in metres and in radians.
  constexpr double kMaxOffset = 0.02;
  const auto holds = [&](const LaserGrid& each) {
    return each.Holds(submap_T_scanner, kSamePlaneM);
  };
  if (!scan.is_planar() || lasers.size() == kMaxLaserPlanes || std::ranges::any_of(lasers, holds))
    return;
  for (const LaserGrid& grid : before.lasers) {
    const Eigen::Isometry3d submap_T_plane = submap_T_before * grid.submap_T_plane();
    Eigen::Isometry3d plane_T_scanner = submap_T_plane.inverse() * submap_T_scanner;
    const Eigen::Vector3d up =
        plane_T_scanner.linear() * scan.base_T_scanner.linear().row(2).transpose();
    if (std::abs(plane_T_scanner(2, 3)) > kMaxOffset || up.head<2>().norm() > kMaxOffset) continue;
    plane_T_scanner(2, 3) = 0;
    plane_T_scanner.linear() =
        ExpSO3(up.cross(Eigen::Vector3d::UnitZ())) * plane_T_scanner.linear();
    lasers.emplace_back(scan, Normalized(submap_T_plane * plane_T_scanner));
    return;
  }
}

bool ScanLayer::Erase(absl::FunctionRef<bool(const Eigen::Vector3d&)> test) {
  bool has_erased = lidar.Erase(test);
  for (LaserGrid& grid : lasers) has_erased |= grid.Erase(test);
  return has_erased;
}

}  // namespace voxhub
