#include "server/map/layers/lidar_surfels.h"

#include <oneapi/tbb/parallel_for.h>

#include <Eigen/Eigenvalues>
#include <bit>
#include <cmath>

namespace voxhub {
namespace {

using Eigen::Vector3f;
using Shape = LidarSurfels::Surfel::Shape;

// A cell that has so many points takes no more.
constexpr int kMaxCellPoints = 2000;

}  // namespace

LidarSurfels::Surfel LidarSurfels::Fit(const Moments& moments, float cell_m, const Vector3f& eye,
                                       const Vector3f& up) {
  // Points that fill a cell have a sigma of 0.29 of its side.
  constexpr float kMinSpread = 0.1f;
  constexpr float kMaxThinness = 0.1f;
  // The points of a single ring lie in a plane with their rays, and along a level line.
  constexpr float kMinIncidence = 0.03f;
  constexpr float kMinUprightness = 0.8f;
  const auto count = static_cast<float>(moments.count);
  const Vector3f offset = moments.sum / count;
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix3f> solver;
  solver.computeDirect(moments.squares / count - offset * offset.transpose());
  const Vector3f variances = solver.eigenvalues().cwiseMax(0);
  const Vector3f mean = moments.first + offset;
  const float spread_m2 = kMinSpread * cell_m * kMinSpread * cell_m;
  const Vector3f normal = solver.eigenvectors().col(0);
  const float incidence = normal.dot((eye - mean).normalized());
  if (variances[1] > spread_m2 && variances[0] < kMaxThinness * variances[1] &&
      std::abs(incidence) > kMinIncidence) {
    return {mean, std::copysign(1.0f, incidence) * normal, variances[0],
            variances[0] / variances[1] / (count - 3), Shape::kPlane};
  }
  const Vector3f direction = solver.eigenvectors().col(2);
  // A wall that is seen at a grazing angle has upright lines too, so a pole must have some girth.
  if (variances[2] > 3 * spread_m2 && variances[1] <= spread_m2 &&
      variances[0] > kMaxThinness * variances[1] && std::abs(direction.dot(up)) > kMinUprightness)
    return {mean, direction, variances[0] + variances[1], 0, Shape::kPole};
  return {mean};
}

void LidarSurfels::Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner) {
  tbb::parallel_for(0, kLevelCount,
                    [&](int level) { Integrate(level, scan, submap_T_scanner.cast<float>()); });
}

void LidarSurfels::Integrate(int level, const Scan& scan,
                             const Eigen::Isometry3f& submap_T_scanner) {
  // A narrower cell would get too few points.
  constexpr float kMinCellRad = 0.02f;
  constexpr int kMinPoints = 6;
  const float range_m = level + 1 == kLevelCount ? INFINITY : CellM(level) / kMinCellRad;
  std::vector<Moments>& cells = moments_[level];
  std::vector<uint32_t> changed;
  uint64_t last_key = UINT64_MAX;
  uint32_t place = 0;
  for (const Vector3f& seen : scan.points) {
    if (seen.squaredNorm() > range_m * range_m) continue;
    const Vector3f point = submap_T_scanner * seen;
    if (const uint64_t key = KeyOf(point, level); std::exchange(last_key, key) != key) {
      place = places_[level].try_emplace(key, cells.size()).first->second;
      if (place == cells.size()) cells.push_back({point});
    }
    Moments& cell = cells[place];
    if (cell.count >= kMaxCellPoints) continue;
    const Vector3f offset = point - cell.first;
    cell.sum += offset;
    cell.squares += offset * offset.transpose();
    // A fit changes little until the points have grown by a quarter.
    if (++cell.count == std::max(cell.fitted_count * 5 / 4 + 1, kMinPoints))
      changed.push_back(place);
  }
  surfels_[level].resize(cells.size());
  const Vector3f up =
      submap_T_scanner.linear() * scan.base_T_scanner.linear().row(2).transpose().cast<float>();
  for (const uint32_t each : changed) {
    surfels_[level][each] = Fit(cells[each], CellM(level), submap_T_scanner.translation(), up);
    cells[each].fitted_count = cells[each].count;
  }
}

bool LidarSurfels::Erase(absl::FunctionRef<bool(const Eigen::Vector3d&)> test) {
  bool has_erased = false;
  for (std::vector<Surfel>& level : surfels_) {
    for (Surfel& surfel : level) {
      if (surfel.shape == Shape::kNone || !test(surfel.mean.cast<double>())) continue;
      surfel.shape = Shape::kNone;
      has_erased = true;
    }
  }
  return has_erased;
}

size_t LidarSurfels::Bytes() const {
  size_t count = 0;
  for (const std::vector<Surfel>& level : surfels_) count += level.size();
  return count * (sizeof(Surfel) + sizeof(Moments) + 2 * sizeof(uint64_t));
}

void LidarSurfels::Encode(std::span<BytePlane, kPlaneCount> planes) const {
  for (int level = 0; level < kLevelCount; ++level) {
    for (const Surfel& surfel : surfels_[level]) {
      if (surfel.shape == Shape::kNone) continue;
      planes[0].Put(2 * level + (surfel.shape == Shape::kPole ? 1 : 0));
      for (const float coordinate : surfel.mean) planes[1].PutWhole(coordinate);
      for (const float lean : surfel.axis)
        planes[2].PutWhole(static_cast<int16_t>(std::lround(INT16_MAX * lean)));
      for (const float variance : {surfel.variance_m2, surfel.variance_rad2})
        planes[2].PutWhole(static_cast<uint16_t>(std::bit_cast<uint32_t>(variance) >> 16));
    }
  }
}

bool LidarSurfels::Decode(std::span<BytePlane, kPlaneCount> planes) {
  constexpr float kFarthestM = 5000;
  const auto take_variance = [&planes] {
    return std::bit_cast<float>(uint32_t{planes[2].TakeWhole<uint16_t>()} << 16);
  };
  while (planes[0].has_more()) {
    const int head = planes[0].Take();
    const int level = head / 2;
    Surfel surfel{.shape = head % 2 == 1 ? Shape::kPole : Shape::kPlane};
    for (float& coordinate : surfel.mean) coordinate = planes[1].TakeWhole<float>();
    for (float& lean : surfel.axis) lean = planes[2].TakeWhole<int16_t>();
    surfel.axis.normalize();
    surfel.variance_m2 = take_variance();
    surfel.variance_rad2 = take_variance();
    if (level >= kLevelCount || !(surfel.mean.norm() < kFarthestM) ||
        !(surfel.variance_m2 >= 0 && surfel.variance_m2 < kFarthestM) ||
        !(surfel.variance_rad2 >= 0 && surfel.variance_rad2 < 1))
      return false;
    places_[level][KeyOf(surfel.mean, level)] = surfels_[level].size();
    surfels_[level].push_back(surfel);
    moments_[level].push_back({.count = kMaxCellPoints});
  }
  return true;
}

}  // namespace voxhub
