#include "tools/simulator/furnishings.h"

namespace voxhub::sim {

using Eigen::Vector3d;

void AddShell(Scene& scene, const Vector3d& low, const Vector3d& high, const Material& floor) {
  constexpr double kThicknessM = 0.3;
  for (int axis = 0; axis < 3; ++axis) {
    Vector3d inner = high.array() + kThicknessM;
    inner[axis] = low[axis];
    scene.AddBox(low.array() - kThicknessM, inner, axis == 2 ? floor : kWall);
    inner = low.array() - kThicknessM;
    inner[axis] = high[axis];
    scene.AddBox(inner, high.array() + kThicknessM, kWall);
  }
}

void AddPlant(Scene& scene, double x, double y) {
  scene.AddColumn({x, y, 0}, 0.18, 0.4, kClay);
  scene.AddColumn({x, y, 0.4}, 0.04, 0.4, kWalnut);
  scene.AddBall({x, y, 1.0}, 0.3, kLeaves);
  scene.AddBall({x + 0.08, y - 0.06, 1.35}, 0.2, kLeaves);
}

}  // namespace voxhub::sim
