#include "tools/simulator/tables.h"

#include <array>

#include "tools/simulator/furnishings.h"
#include "tools/simulator/random.h"
#include "tools/simulator/tags.h"

namespace voxhub::sim {
namespace {

using Eigen::Vector3d;

const Material kTop{Pattern::kPlain, {0.82, 0.8, 0.76}};

}  // namespace

Scene BareTable() {
  constexpr double kFloorM = kTableHeightM - 0.75;
  Scene scene;
  AddShell(scene, {-3, -3, kFloorM}, {3.2, 3, 1.8}, kOak);
  scene.AddBox({-1.2, -1.9, kFloorM}, {2, 1.7, kTableHeightM}, kTop);
  scene.AddColumn({0, 0, kTableHeightM}, 0.09, -kTableHeightM - 0.03, kWalnut);
  return scene;
}

Scene ClutteredTable() {
  Scene scene = BareTable();
  const std::array<Pattern, 4> patterns = {Pattern::kPicture, Pattern::kTiles, Pattern::kBooks,
                                           Pattern::kPicture};
  for (int i = 0; i < 42; ++i) {
    const auto random = [i](int key) { return Uniform(77, i, key); };
    const int row = i / 7;
    const Vector3d foot(0.25 + 0.19 * (i % 7) + 0.08 * random(0),
                        0.02 + 0.2 * row + 0.08 * random(1), kTableHeightM);
    Material print{patterns[i % patterns.size()],
                   Vector3d(random(2), random(3), random(4)) * 0.6 + Vector3d::Constant(0.4)};
    // The patterns are those of furniture, and so much finer on a carton.
    print.pattern_T_world.linear() *= print.pattern == Pattern::kTiles ? 12 : 5;
    print.pattern_T_world.translation() = 100 * Vector3d(random(5), random(6), random(7));
    const Vector3d half =
        Vector3d(0.03, 0.03, 0.01) + 0.05 * Vector3d(random(8), random(9), random(10));
    const Eigen::Isometry3d centre = Eigen::Translation3d(foot + half.z() * Vector3d::UnitZ()) *
                                     Eigen::AngleAxisd(random(11) - 0.5, Vector3d::UnitZ());
    if (i % 6 == 5) {
      scene.AddBall(foot + half.x() * Vector3d::UnitZ(), half.x(), print);
    } else {
      scene.AddTurned(i % 6 == 2 ? Solid::Shape::kColumn : Solid::Shape::kBox, centre,
                      {half.x(), i % 6 == 2 ? half.x() : half.y(), half.z()}, print);
    }
  }
  return scene;
}

Scene TaggedTable() {
  Scene scene = BareTable();
  for (int id = 0; id < 16; ++id) {
    const int row = id / 4;
    const Vector3d corner(0.3 + 0.24 * (id % 4), -0.05 + 0.24 * row, kTableHeightM);
    Material tag = TagMaterial(id, Eigen::Isometry3d(Eigen::Translation3d(-corner)));
    tag.color = kTop.color;
    scene.AddBox(corner - Vector3d(kTagCellM, kTagCellM, 0),
                 corner + Vector3d(9 * kTagCellM, 9 * kTagCellM, 0.0005), tag);
  }
  return scene;
}

}  // namespace voxhub::sim
