#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "server/sensors/scan.h"
#include "storage/byte_planes.h"

namespace voxhub {

// This is an occupancy grid of the plane in which a laser scans. A cell that was hit also has the
// mean of its points and their normals, so that registration is finer than the cells.
class LaserGrid {
 public:
  static constexpr float kCellM = 0.05f;

  // Points are in the plane's frame.
  struct Hit {
    // Returns zero if its points do not agree on one.
    Eigen::Vector2f Normal() const;

    Eigen::Vector2f mean = Eigen::Vector2f::Zero();
    Eigen::Vector2f mean_normal = Eigen::Vector2f::Zero();
    int count = 0;
  };

  LaserGrid() = default;
  // The plane is that of this scan, with z up.
  LaserGrid(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner);

  // Returns whether a laser at this pose scans in the plane, give or take `slack_m` of height.
  bool Holds(const Eigen::Isometry3d& submap_T_scanner, double slack_m) const;
  void Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner);
  // Makes the occupied cells unknown whose points in the submap pass the test. Returns whether any
  // did.
  bool Erase(absl::FunctionRef<bool(const Eigen::Vector3d&)> test);

  // It is above 0 for a cell that is occupied, and 0 for one that is unknown.
  int LogOddsAt(const Eigen::Vector2f& point) const;
  // Returns 1 if that cell or one beside it is occupied, -1 if it is free, and else 0.
  int VoteAt(const Eigen::Vector2f& point) const;
  // Returns whether a ray passes through a wall from its front, and ends clearly behind it.
  bool IsBlocked(const Eigen::Vector2f& from, const Eigen::Vector2f& to) const;
  std::vector<Hit> Occupied() const;
  // It may return some around the box too, which is in the plane's frame.
  std::vector<Hit> OccupiedIn(const Eigen::AlignedBox3d& box) const;

  const Eigen::Isometry3d& submap_T_plane() const { return submap_T_plane_; }
  // The plane is this high above the base of the robot that began it.
  double height_m() const { return height_m_; }
  // It is in the submap's frame.
  Eigen::AlignedBox3d Bounds() const;
  size_t Bytes() const { return blocks_.size() * sizeof(Block) + 2 * hits_.size() * sizeof(Hit); }

  static constexpr size_t kPlaneCount = 3;
  void Encode(std::span<BytePlane, kPlaneCount> planes) const;
  // Returns whether the planes held a grid.
  bool Decode(std::span<BytePlane, kPlaneCount> planes);

 private:
  static constexpr int kSide = 16;
  using Index = std::pair<int, int>;
  struct Block {
    std::array<int8_t, size_t{kSide} * kSide> log_odds{};
    // This is the count of the last scan that changed a cell, which does so only once.
    std::array<uint8_t, size_t{kSide} * kSide> scans{};
  };

  static Index IndexOf(const Eigen::Vector2f& point);
  static Index BlockOf(Index cell) { return {cell.first >> 4, cell.second >> 4}; }
  static int OffsetOf(Index cell) { return (cell.first & 15) << 4 | (cell.second & 15); }
  Block& BlockAt(Index block);
  void AddHit(const Eigen::Vector2f& point, const Eigen::Vector2f& normal);
  void AddMisses(const Eigen::Vector2f& from, const Eigen::Vector2f& to);
  // Returns how far a point is behind the wall in a cell, or nothing if that has no normal.
  std::optional<float> DepthBehind(Index cell, const Eigen::Vector2f& point) const;

  Eigen::Isometry3d submap_T_plane_ = Eigen::Isometry3d::Identity();
  double height_m_ = 0;
  uint8_t scan_count_ = 0;
  Eigen::AlignedBox2f bounds_;
  absl::flat_hash_map<Index, Block> blocks_;
  // The list keeps an order that is the same in each run.
  std::vector<Hit> hits_;
  absl::flat_hash_map<Index, size_t> hit_places_;
};

}  // namespace voxhub
