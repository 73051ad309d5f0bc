#include "tools/simulator/interiors.h"

#include "tools/simulator/furnishings.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

using Eigen::Vector3d;

// `high` is a corner of its top, and `low` the opposite one on the floor.
void AddTable(Scene& scene, const Vector3d& low, const Vector3d& high, const Material& material) {
  scene.AddBox({low.x(), low.y(), high.z() - 0.06}, high, material);
  for (const double x : {low.x() + 0.06, high.x() - 0.06}) {
    for (const double y : {low.y() + 0.06, high.y() - 0.06}) {
      scene.AddColumn({x, y, 0}, 0.035, high.z() - 0.06, material);
    }
  }
}

void AddSofa(Scene& scene) {
  const Material cloth{Pattern::kFabric, {0.25, 0.45, 0.7}};
  scene.AddBox({2.1, -1.1, 0}, {3, 1.1, 0.42}, cloth);
  scene.AddBox({2.75, -1.1, 0}, {3, 1.1, 0.88}, cloth);
  scene.AddBox({2.1, -1.3, 0}, {3, -1.1, 0.62}, cloth);
  scene.AddBox({2.1, 1.1, 0}, {3, 1.3, 0.62}, cloth);
  scene.AddBall({2.6, 0.75, 0.56}, 0.2, {Pattern::kFabric, {0.95, 0.75, 0.25}});
  AddTable(scene, {1.15, -0.55, 0}, {1.75, 0.55, 0.42}, kWalnut);
  scene.AddColumn({1.45, 0.2, 0.42}, 0.07, 0.22, {Pattern::kPlain, {0.85, 0.2, 0.2}});
  scene.AddBox({1.3, -0.4, 0.42}, {1.55, -0.1, 0.48}, kPicture);
  scene.AddBox({2.96, -0.7, 1.2}, {3, 0.7, 2.0}, kPicture);
}

void AddBookcase(Scene& scene) {
  for (const double x : {-0.9, 0.1, 1.1}) scene.AddBox({x, 2.12, 0}, {x + 0.05, 2.5, 2.05}, kOak);
  for (int shelf = 0; shelf <= 5; ++shelf) {
    const double z = 0.4 * shelf;
    scene.AddBox({-0.9, 2.12, z}, {1.15, 2.5, z + 0.05}, kOak);
    if (shelf == 5) break;
    for (const double x : {-0.85, 0.15}) {
      const double width = 0.4 + 0.5 * Uniform(shelf, x < 0);
      scene.AddBox({x, 2.22, z}, {x + width, 2.5, z + 0.32}, {Pattern::kBooks});
    }
  }
}

void AddDesk(Scene& scene) {
  AddTable(scene, {-3, -0.8, 0}, {-2.25, 0.9, 0.75}, kOak);
  scene.AddBox({-2.85, -0.25, 0.88}, {-2.79, 0.4, 1.26}, {Pattern::kPlain, {0.15, 0.16, 0.2}});
  scene.AddColumn({-2.84, 0.08, 0.75}, 0.06, 0.15, {Pattern::kPlain, {0.3, 0.3, 0.33}});
  scene.AddBall({-2.6, -0.55, 0.89}, 0.14, kPicture);
  const Material seat{Pattern::kFabric, {0.8, 0.3, 0.25}};
  AddTable(scene, {-2.1, -0.15, 0}, {-1.65, 0.3, 0.46}, seat);
  scene.AddBox({-1.71, -0.15, 0.46}, {-1.65, 0.3, 0.92}, seat);
  scene.AddBox({-3, 1.1, 1.1}, {-2.96, 1.9, 1.9}, kPicture);
}

}  // namespace

Scene FurnishedRoom() {
  Scene scene;
  AddShell(scene, {-3, -2.5, 0}, {3, 2.5, 2.6}, kOak);
  scene.AddBox({-0.9, -1.1, 0}, {1.9, 1.1, 0.012}, {Pattern::kTiles, {0.6, 0.68, 0.62}});
  AddSofa(scene);
  AddBookcase(scene);
  AddDesk(scene);
  AddPlant(scene, 2.45, 2.0);
  AddPlant(scene, -2.5, -1.95);
  scene.AddBox({-1.1, -2.5, 0}, {0.6, -2.05, 0.85}, kWalnut);
  scene.AddColumn({-0.75, -2.28, 0.85}, 0.1, 0.35, kClay);
  scene.AddBox({-0.1, -2.42, 0.85}, {0.35, -2.15, 1.05}, {Pattern::kBooks});
  scene.AddBox({-0.8, -2.5, 1.35}, {0.3, -2.46, 2.05}, kPicture);
  scene.AddBox({1.3, -2.5, 0}, {2.2, -2.44, 2.05}, kWalnut);
  scene.AddBox({-2.7, 1.85, 0}, {-2.0, 2.4, 0.5}, {Pattern::kTiles, {0.85, 0.7, 0.45}});
  scene.AddBall({-1.55, 1.9, 0.28}, 0.28, {Pattern::kPlaster, {0.3, 0.65, 0.75}});
  return scene;
}

Scene BareRoom() {
  Scene scene;
  AddShell(scene, {-3, -2.5, 0}, {3, 2.5, 2.6}, {});
  return scene;
}

Scene Wall(Pattern pattern) {
  Scene scene;
  scene.AddBox({-8, 1.5, -2}, {8, 1.8, 5}, {pattern});
  return scene;
}

Scene PlainBlocks() {
  Scene scene = Wall(Pattern::kPlain);
  for (int i = 0; i < 16; ++i) {
    const Vector3d centre(-3 + 0.4 * i, 1.45, 0.55 + 0.45 * (i % 3) + 0.2 * Uniform(i));
    const Vector3d half =
        Vector3d(Uniform(i, 0), Uniform(i, 1), Uniform(i, 2)).array() * 0.15 + 0.1;
    if (i % 4 == 0) {
      scene.AddBall(centre, half.x(), {});
    } else {
      scene.AddBox(centre - half, centre + half, {});
    }
  }
  return scene;
}

}  // namespace voxhub::sim
