#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <vector>

#include "server/geometry/se3.h"
#include "storage/scanner.h"

namespace voxhub {

// This is one sweep of a laser or a lidar, as points in the scanner's frame.
struct Scan {
  bool is_planar() const { return kind == Scanner::Kind::kLaser; }
  // Moves the points to where they were at the middle of the sweep. The velocity is the scanner's.
  Scan Deskewed(const Vector6d& velocity) const;
  // Keeps one point in each cube that is about `spacing_rad` wide as the scanner sees it, or at
  // least `spacing_m`.
  Scan Thinned(float spacing_m, float spacing_rad) const;
  // Returns as many points as registration needs.
  Scan Sample() const;

  Scanner::Kind kind = Scanner::Kind::kLidar;
  Eigen::Isometry3d base_T_scanner = Eigen::Isometry3d::Identity();
  float usual_range_m = 0;
  double middle_s = 0;  // The middle of the sweep comes so long after its stamp.
  std::vector<Eigen::Vector3f> points;
  // Both are empty, or have an entry for each point. Times count from the middle. A laser's points
  // have normals, which face it and are zero where its neighbours lie on no line.
  std::vector<float> times_s;
  std::vector<Eigen::Vector2f> normals;
};

// Returns a key of the cube of side 1 that holds a point. Cubes a million apart share it.
inline uint64_t KeyOfCube(const Eigen::Vector3f& point) {
  constexpr int kBits = 20;
  uint64_t key = 0;
  for (const float coordinate : point) {
    const auto truncated = static_cast<int32_t>(coordinate);
    const int32_t index =
        truncated - static_cast<int32_t>(coordinate < static_cast<float>(truncated));
    key = key << kBits | (static_cast<uint32_t>(index) & ((1u << kBits) - 1));
  }
  return key;
}

}  // namespace voxhub
