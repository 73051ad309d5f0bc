#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "server/sensors/scan.h"
#include "storage/byte_planes.h"

namespace voxhub {

// This is a multi-resolution surfel map of a lidar's points. Each cell has their mean and scatter,
// and a plane or a pole if they make one. It knows nothing of rings, so any pattern of beams works.
class LidarSurfels {
 public:
  static constexpr int kLevelCount = 5;
  static float CellM(int level) { return 0.25f * static_cast<float>(1 << level); }

  struct Surfel {
    enum class Shape : uint8_t { kNone, kPlane, kPole };

    Eigen::Vector3f mean = Eigen::Vector3f::Zero();
    // This is a plane's normal, which faces the scanner, or a pole's direction.
    Eigen::Vector3f axis = Eigen::Vector3f::Zero();
    float variance_m2 = 0;    // Its points lie so far off it.
    float variance_rad2 = 0;  // Its axis is so uncertain.
    Shape shape = Shape::kNone;
  };

  void Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner);
  // Returns whether the mean of any passed the test.
  bool Erase(absl::FunctionRef<bool(const Eigen::Vector3d&)> test);

  // Returns the surfel of the cell that holds the point, or null if that has no shape.
  const Surfel* At(const Eigen::Vector3f& point, int level) const {
    const auto found = places_[level].find(KeyOf(point, level));
    if (found == places_[level].end()) return nullptr;
    const Surfel& surfel = surfels_[level][found->second];
    return surfel.shape == Surfel::Shape::kNone ? nullptr : &surfel;
  }
  // Some have no shape.
  const std::vector<Surfel>& OfLevel(int level) const { return surfels_[level]; }

  size_t Bytes() const;

  static constexpr size_t kPlaneCount = 3;
  // Only the shapes are stored, and a cell that was read takes no more points.
  void Encode(std::span<BytePlane, kPlaneCount> planes) const;
  // Returns whether the planes held surfels.
  bool Decode(std::span<BytePlane, kPlaneCount> planes);

 private:
  // These are the sums of a cell's points, less its first one.
  struct Moments {
    Eigen::Vector3f first = Eigen::Vector3f::Zero();
    Eigen::Vector3f sum = Eigen::Vector3f::Zero();
    Eigen::Matrix3f squares = Eigen::Matrix3f::Zero();
    int count = 0;
    int fitted_count = 0;
  };

  // The lattices are shifted, so that a floor at a round height lies on no border of cells.
  static uint64_t KeyOf(const Eigen::Vector3f& point, int level) {
    return KeyOfCube((point.array() * (1 / CellM(level)) + 0.37f).matrix());
  }
  static Surfel Fit(const Moments& moments, float cell_m, const Eigen::Vector3f& eye,
                    const Eigen::Vector3f& up);
  void Integrate(int level, const Scan& scan, const Eigen::Isometry3f& submap_T_scanner);

  std::array<absl::flat_hash_map<uint64_t, uint32_t>, kLevelCount> places_;
  std::array<std::vector<Surfel>, kLevelCount> surfels_;
  std::array<std::vector<Moments>, kLevelCount> moments_;
};

}  // namespace voxhub
