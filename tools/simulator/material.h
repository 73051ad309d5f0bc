#pragma once

#include <Eigen/Geometry>

namespace voxhub::sim {

enum class Pattern { kPlain, kPlaster, kWood, kFabric, kTiles, kPicture, kBooks, kTag };

// Of a tag, whose corner is at the origin of its pattern. Eight of these are its black square.
inline constexpr double kTagCellM = 0.016;

struct Material {
  // Red, green and blue from 0 to 1, at a point of a surface with that normal.
  Eigen::Vector3d ColorAt(const Eigen::Vector3d& point, const Eigen::Vector3d& normal) const;

  Pattern pattern = Pattern::kPlain;
  Eigen::Vector3d color{0.8, 0.8, 0.8};
  Eigen::Isometry3d pattern_T_world = Eigen::Isometry3d::Identity();
  uint64_t white_cells = 0;  // Of a tag, row by row from the top.
  double tag_cell_m = kTagCellM;
};

}  // namespace voxhub::sim
