// These are AprilTags of the family 36h11.
#pragma once

#include "tools/simulator/scene.h"

namespace voxhub::sim {

// The corner of its black square is at the origin of the pattern.
Material TagMaterial(int id, const Eigen::Isometry3d& pattern_T_world);

// Hangs a tag of 40 cm on a wall that faces along x, in the direction of the sign of `facing`.
void AddWallTag(Scene& scene, int id, const Eigen::Vector3d& centre, double facing);

}  // namespace voxhub::sim
