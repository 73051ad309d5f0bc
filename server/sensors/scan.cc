#include "server/sensors/scan.h"

#include <bit>

#include "absl/container/flat_hash_set.h"

namespace voxhub {

Scan Scan::Deskewed(const Vector6d& velocity) const {
  Scan still = *this;
  still.times_s.clear();
  const Eigen::Vector3f linear = velocity.head<3>().cast<float>();
  const Eigen::Vector3f angular = velocity.tail<3>().cast<float>();
  for (size_t i = 0; i < times_s.size(); ++i) {
    // This is the exponential of the twist to second order.
    const Eigen::Vector3f rate = linear + angular.cross(points[i]);
    still.points[i] += times_s[i] * (rate + times_s[i] / 2 * angular.cross(rate));
    if (!normals.empty())
      still.normals[i] = Eigen::Rotation2Df(times_s[i] * angular.z()) * normals[i];
  }
  return still;
}

Scan Scan::Thinned(float spacing_m, float spacing_rad) const {
  Scan thin{kind, base_T_scanner, usual_range_m, middle_s};
  absl::flat_hash_set<uint64_t> taken;
  uint64_t last = UINT64_MAX;
  for (size_t i = 0; i < points.size(); ++i) {
    const auto doublings =
        std::bit_width(static_cast<unsigned>(points[i].norm() * spacing_rad / spacing_m) / 2);
    const uint64_t key = KeyOfCube(points[i] / (spacing_m * static_cast<float>(1u << doublings))) |
                         static_cast<uint64_t>(doublings) << 60;
    if (std::exchange(last, key) == key || !taken.insert(key).second) continue;
    thin.points.push_back(points[i]);
    if (!times_s.empty()) thin.times_s.push_back(times_s[i]);
    if (!normals.empty()) thin.normals.push_back(normals[i]);
  }
  return thin;
}

Scan Scan::Sample() const {
  return is_planar() ? Thinned(0.03f, 0) : Thinned(std::max(usual_range_m / 20, 0.1f), 0.04f);
}

}  // namespace voxhub
