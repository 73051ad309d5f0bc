#include "tools/simulator/corridors.h"

#include <numbers>

#include "tools/simulator/furnishings.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

using Eigen::Isometry3d;
using Eigen::Translation3d;

constexpr double kHalfWidthM = 1.2;
constexpr double kHeightM = 2.6;
constexpr double kBayM = 1.5;
const Material kFloor{Pattern::kTiles, {0.62, 0.66, 0.7}};

// What stands along the walls of an endless corridor, from one bay to before another.
Scene Bays(int first, int end) {
  Scene scene;
  for (int bay = first; bay < end; ++bay) {
    const double x = kBayM * (bay + 0.3 * Uniform(bay));
    const double side = bay % 2 == 0 ? 1 : -1;
    const auto y = [side](double from_wall_m) { return side * (kHalfWidthM - from_wall_m); };
    switch (Hash(bay) % 5) {
      case 0: scene.AddBox({x, y(0), 0}, {x + 0.9, y(0.06), 2.05}, kWalnut); break;
      case 1: scene.AddBox({x, y(0), 0}, {x + 0.3, y(0.25), 2.6}, kWall); break;
      case 2: scene.AddBox({x, y(0), 0}, {x + 0.8, y(0.4), 0.9}, kOak); break;
      case 3: scene.AddBox({x, y(0), 0.9}, {x + 1, y(0.04), 1.7}, kPicture); break;
      default: AddPlant(scene, x, y(0.35));
    }
  }
  return scene;
}

// `count` bays, with a poster across from each, that start at the origin.
Scene Stretch(int first, int count) {
  Scene bays = Bays(first, first + count);
  for (int bay = first; bay < first + count; ++bay) {
    const double x = kBayM * (bay + 0.3 * Uniform(bay, 1));
    const double y = bay % 2 == 0 ? -kHalfWidthM : kHalfWidthM;
    const double z = 0.7 + 0.5 * Uniform(bay, 2);
    bays.AddBox({x, y - 0.01, z}, {x + 0.7, y + 0.01, z + 0.8}, kPicture);
  }
  Scene stretch;
  stretch.Add(bays, Isometry3d(Translation3d(-kBayM * first, 0, 0)));
  return stretch;
}

}  // namespace

Scene Corridor(double length_m) {
  Scene scene;
  AddShell(scene, {-2, -kHalfWidthM, 0}, {length_m, kHalfWidthM, kHeightM}, kFloor);
  scene.Add(Bays(0, static_cast<int>(length_m / kBayM)), Isometry3d::Identity());
  return scene;
}

Scene RingCorridor() {
  const double x = kRingCorner.x();
  const double y = kRingCorner.y();
  Scene scene;
  AddShell(scene, {-kHalfWidthM, -kHalfWidthM, 0}, {x + kHalfWidthM, y + kHalfWidthM, kHeightM},
           kFloor);
  scene.AddBox({kHalfWidthM, kHalfWidthM, 0}, {x - kHalfWidthM, y - kHalfWidthM, kHeightM}, kWall);
  Isometry3d world_T_side = Isometry3d::Identity();
  for (int side = 0; side < 4; ++side) {
    const double length_m = side % 2 == 0 ? x : y;
    const auto count = static_cast<int>((length_m - 2 * kHalfWidthM) / kBayM);
    scene.Add(Stretch(10 * side, count), world_T_side * Translation3d(kHalfWidthM, 0, 0));
    // Something to face at the corner.
    Scene end;
    end.AddBox({kHalfWidthM - 0.04, side - 0.7, 0.8}, {kHalfWidthM, side + 0.5, 1.7}, kPicture);
    AddPlant(end, 0.85, side - 0.85);
    world_T_side.translate(Eigen::Vector3d(length_m, 0, 0));
    scene.Add(end, world_T_side * Translation3d(0, -side, 0));
    world_T_side.rotate(Eigen::AngleAxisd(std::numbers::pi / 2, Eigen::Vector3d::UnitZ()));
  }
  return scene;
}

Scene Aisles(int count, double length_m) {
  Scene scene;
  const double end_m = length_m + kHalfWidthM;
  AddShell(scene, {-kHalfWidthM, -kHalfWidthM, 0},
           {end_m, (count - 1) * kAislePitchM + kHalfWidthM, kHeightM}, kFloor);
  const auto bays = static_cast<int>((length_m - 2 * kHalfWidthM) / kBayM);
  for (int aisle = 0; aisle < count; ++aisle) {
    Scene part = Stretch(100 * aisle, bays);
    // Something to face at each end, and to pass on the way across.
    for (const double x : {-2 * kHalfWidthM, length_m}) {
      const double y = Uniform(aisle, x > 0 ? 3 : 4) - 1.1;
      part.AddBox({x - 0.04, y, 0.8}, {x + 0.04, y + 1.2, 1.7}, kPicture);
      AddPlant(part, x > 0 ? x - 0.3 : x + 0.3, y + 1.6);
    }
    scene.Add(part, Isometry3d(Translation3d(kHalfWidthM, aisle * kAislePitchM, 0)));
    if (aisle == 0) continue;
    scene.AddBox({kHalfWidthM, (aisle - 1) * kAislePitchM + kHalfWidthM, 0},
                 {length_m - kHalfWidthM, aisle * kAislePitchM - kHalfWidthM, kHeightM}, kWall);
  }
  return scene;
}

Scene TwinCorridors() {
  constexpr double kEndM = kLaneLengthM + kHalfWidthM;
  Scene scene;
  AddShell(scene, {-kHalfWidthM, -kHalfWidthM, -0.01},
           {kEndM, 2 * kLanePitchM + kHalfWidthM, kHeightM}, {});
  for (int lane = 0; lane < 3; ++lane) {
    Scene part = Stretch(lane == 1 ? 20 : 0, 5);
    const double from_m = -2 * kHalfWidthM;
    part.AddBox({from_m, -kLanePitchM / 2, -0.01}, {kLaneLengthM, kLanePitchM / 2, 0}, kFloor);
    // Each has a skin of its own on the walls that it shares.
    for (const double side : {-1, 1}) {
      const bool opens_ahead = lane == 0 ? side > 0 : lane == 1 && side < 0;
      const bool opens_behind = lane == 2 ? side < 0 : lane == 1 && side > 0;
      part.AddBox({opens_behind ? 0 : from_m, side * (kHalfWidthM - 0.001), 0},
                  {kLaneLengthM + (opens_ahead ? from_m : 0), side * kLanePitchM / 2, kHeightM},
                  kWall);
    }
    scene.Add(part, Isometry3d(Translation3d(kHalfWidthM, lane * kLanePitchM, 0)));
  }
  return scene;
}

}  // namespace voxhub::sim
