#include "tools/simulator/tags.h"

#include "server/features/tags.h"

namespace voxhub::sim {

Material TagMaterial(int id, const Eigen::Isometry3d& pattern_T_world) {
  return {Pattern::kTag, {0.9, 0.9, 0.9}, pattern_T_world, WhiteCellsOfTag(id)};
}

void AddWallTag(Scene& scene, int id, const Eigen::Vector3d& centre, double facing) {
  constexpr double kCellM = 0.05;
  // The pattern's x points at the viewer, so its y points to the viewer's right.
  const Eigen::Isometry3d world_T_pattern =
      Eigen::Translation3d(centre) *
      Eigen::AngleAxisd(facing > 0 ? 0 : M_PI, Eigen::Vector3d::UnitZ()) *
      Eigen::Translation3d(0, -4 * kCellM, -4 * kCellM);
  Material material = TagMaterial(id, world_T_pattern.inverse());
  material.tag_cell_m = kCellM;
  scene.AddBox(centre - Eigen::Vector3d(0.01 * facing, 5 * kCellM, 5 * kCellM),
               centre + Eigen::Vector3d(0, 5 * kCellM, 5 * kCellM), material);
  scene.tags[id] = centre;
}

}  // namespace voxhub::sim
