// What all interiors are made of.
#pragma once

#include "tools/simulator/scene.h"

namespace voxhub::sim {

inline const Material kWall{Pattern::kPlaster, {0.95, 0.92, 0.85}};
inline const Material kOak{Pattern::kWood, {0.85, 0.64, 0.42}};
inline const Material kWalnut{Pattern::kWood, {0.55, 0.36, 0.24}};
inline const Material kPicture{Pattern::kPicture};
inline const Material kLeaves{Pattern::kFabric, {0.25, 0.58, 0.28}};
inline const Material kClay{Pattern::kPlaster, {0.8, 0.42, 0.3}};

// Floor, ceiling and walls around the space from `low` to `high`.
void AddShell(Scene& scene, const Eigen::Vector3d& low, const Eigen::Vector3d& high,
              const Material& floor);

void AddPlant(Scene& scene, double x, double y);

}  // namespace voxhub::sim
