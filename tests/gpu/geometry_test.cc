// Compares the dense layer with analytic scenes.
#include <gtest/gtest.h>

#include <numbers>
#include <random>

#include "gpu/aligner.h"
#include "server/geometry/se3.h"
#include "server/map/map.h"
#include "tools/doctor/fused_surface.h"
#include "tools/doctor/workbench.h"
#include "tools/evaluation/measures.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub::gpu {
namespace {

using Eigen::Vector3d;
using std::numbers::pi;

sim::Scene WallAt(double x, sim::Pattern pattern = sim::Pattern::kPlain) {
  sim::Scene scene;
  scene.AddBox({x, -30, -30}, {x + 1, 30, 30}, {pattern, {0.9, 0.5, 0.2}});
  return scene;
}

std::vector<double> DistancesOf(const Mesh& mesh, const sim::Scene& scene) {
  std::vector<double> distances;
  distances.reserve(mesh.vertices.size());
  for (const MeshVertex& v : mesh.vertices)
    distances.push_back(std::abs(scene.Distance(PositionOf(v))));
  return distances;
}

// A ball of radius 0.5 at the origin, seen from all around.
sim::Scene FuseBall(Workbench& bench) {
  sim::Scene scene;
  scene.AddBall({0, 0, 0}, 0.5, {});
  for (const double pitch : {-1.1, 0.0, 1.1}) {
    for (int i = 0; i < 6; ++i) {
      const Eigen::Isometry3d pose =
          Looking({0, 0, 0}, i * pi / 3, pitch) * Eigen::Translation3d(0, 0, -1.5);
      bench.Integrate(ExactFrame(scene, pose), pose);
    }
  }
  return scene;
}

TEST(Raycast, FindsTheRoomFromANewPose) {
  const sim::Scene scene = sim::FurnishedRoom();
  Workbench bench;
  for (const double yaw : {-0.5, 0.0, 0.5}) {
    const Eigen::Isometry3d pose = Looking({0, yaw, 1.4}, yaw, 0.4);
    bench.Integrate(ExactFrame(scene, pose), pose);
  }
  const Eigen::Isometry3d pose = Looking({0.2, 0.1, 1.3}, 0.1, 0.38);
  const FrameImages view = bench.Render(pose);
  const FrameImages truth = ExactFrame(scene, pose);
  std::vector<double> depth_errors;
  std::vector<double> red_errors;
  for (size_t i = 0; i < view.depth_m.pixels.size(); ++i) {
    if (view.depth_m.pixels[i] == 0) continue;
    depth_errors.push_back(std::abs(view.depth_m.pixels[i] - truth.depth_m.pixels[i]));
    red_errors.push_back(std::abs(view.color.pixels[i].r - truth.color.pixels[i].r));
  }
  EXPECT_GT(depth_errors.size(), 0.9 * view.depth_m.pixels.size());
  EXPECT_LT(Quantile(depth_errors, 0.5), 0.003);
  EXPECT_LT(Quantile(depth_errors, 0.9), 0.02);
  EXPECT_LT(Quantile(red_errors, 0.5), 4);
}

TEST(Raycast, SeesNothingFromBehindOrFromVeryFar) {
  Workbench bench;
  bench.Integrate(ExactFrame(WallAt(1), Looking({0, 0, 0}, 0)), Looking({0, 0, 0}, 0));
  EXPECT_GT(std::ranges::max(bench.Render(Looking({-1, 0, 0}, 0)).depth_m.pixels), 1.99f);
  EXPECT_EQ(std::ranges::max(bench.Render(Looking({2, 0, 0}, pi)).depth_m.pixels), 0);
  EXPECT_EQ(std::ranges::max(bench.Render(Looking({-9e6, 0, 0}, 0)).depth_m.pixels), 0);
}

TEST(Fusion, AveragesNoisyReadingsAtTenMetresInFewLeaves) {
  const sim::Scene scene = WallAt(9.5);
  Workbench bench(MakeCpuDevice(), 0.01f);
  for (int i = 0; i < 40; ++i) {
    // Moving in depth dithers the camera's steps of 26 cm.
    const Eigen::Isometry3d pose = Looking({0.007 * i, 0, 0}, 0);
    const Image<uint16_t> units =
        sim::SenseDepth(sim::Trace(scene, kOddCamera, pose), kOddCamera, i);
    FrameImages images{{units.width, units.height}};
    std::ranges::transform(units.pixels, images.depth_m.pixels.begin(),
                           [](uint16_t z) { return z / 5000.0f; });
    bench.Integrate(images, pose);
  }
  const Mesh mesh = FusedSurface(*bench.device, bench.Volumes(), Everywhere());
  EXPECT_GT(AreaOf(mesh), 80);
  EXPECT_LT(Quantile(DistancesOf(mesh, scene), 0.9), 0.05);
  // At 1 cm, one layer of leaves on that wall would be 15,000.
  EXPECT_LT(bench.submap.LeafCount(), 500u);
}

TEST(Fusion, ShowsOneSurfaceWhereAWallWasSeenFromNearAndFar) {
  const Eigen::AlignedBox3d patch(Vector3d(0, -0.4, -0.4), Vector3d(10, 0.4, 0.4));
  for (const bool near_first : {true, false}) {
    Workbench bench;
    for (const bool near : {near_first, !near_first}) {
      const Eigen::Isometry3d pose = Looking({near ? 6.5 : 0, 0, 0}, 0);
      bench.Integrate(ExactFrame(WallAt(near ? 8.005 : 7.9), pose), pose);  // Far readings err.
    }
    const Mesh mesh = FusedSurface(*bench.device, bench.Volumes(), patch);
    EXPECT_NEAR(AreaOf(mesh), 0.64, 0.05);
    EXPECT_LT(Quantile(DistancesOf(mesh, WallAt(8.005)), 1), 0.005);
    EXPECT_NEAR(bench.Render(Looking({6, 0, 0}, 0)).depth_m.at(120, 90), 2.005, 0.005);
  }
}

TEST(Mesh, OfABallIsClosedFacesOutAndHasItsArea) {
  Workbench bench;
  const sim::Scene scene = FuseBall(bench);
  const Mesh mesh = bench.MeshOf(bench.submap.levels.front());
  EXPECT_EQ(OpenEdges(mesh), 0);
  EXPECT_NEAR(AreaOf(mesh), pi, 0.03 * pi);
  EXPECT_LT(Quantile(DistancesOf(mesh, scene), 0.99), 0.005);
  double volume = 0;
  for (const auto& [a, b, c] : mesh.triangles) {
    volume += PositionOf(mesh.vertices[a])
                  .cross(PositionOf(mesh.vertices[b]))
                  .dot(PositionOf(mesh.vertices[c])) /
              6;
  }
  EXPECT_NEAR(volume, pi / 6, 0.02);
}

TEST(Mesh, IsClosedForEverySignPattern) {
  constexpr int kSide = 3 * kLeafSide;
  std::mt19937 random(3);
  HostGrid grid{.voxel_size_m = 0.01f};
  for (int leaf = 0; leaf < 27; ++leaf) {
    const LeafKey key =
        KeyOf({kGridCentre + leaf / 9 * kLeafSide, kGridCentre + leaf / 3 % 3 * kLeafSide,
               kGridCentre + leaf % 3 * kLeafSide});
    grid.leaves.push_back(key);
    for (int offset = 0; offset < kLeafVoxels; ++offset) {
      const Int3 i = VoxelAt(key, offset);
      const auto [low, high] = std::minmax({i.x, i.y, i.z});
      const bool free = low == kGridCentre || high == kGridCentre + kSide - 1 || random() % 2 == 0;
      grid.voxels.push_back(PackVoxel((free ? 0.1f : -0.1f) * (1 + random() % 9), 1));
    }
  }
  grid.colors.resize(grid.voxels.size());
  const Workbench bench;
  const Mesh mesh = bench.MeshOf(TsdfVolume(*bench.device, grid));
  EXPECT_GT(mesh.triangles.size(), 20'000u);
  EXPECT_EQ(OpenEdges(mesh), 0);
}

TEST(FusedSurface, MakesOneClosedSurfaceOfTwoTurnedVolumesAcrossChunks) {
  Workbench bench;
  FuseBall(bench);
  // Eight chunks meet at the origin, and at 102.4 m.
  for (const Vector3d& centre : {Vector3d(0.03, 0.01, 0), Vector3d(102.4, -102.4, 0.1)}) {
    const TsdfVolume* ball = &bench.submap.levels.front();
    const PlacedVolume volumes[] = {{ball, Looking(centre, 0.3, 0.2)},
                                    {ball, Looking(centre, 2, -0.7)}};
    const Mesh mesh = FusedSurface(*bench.device, volumes, Everywhere());
    sim::Scene scene;
    scene.AddBall(centre, 0.5, {});
    EXPECT_EQ(OpenEdges(mesh), 0);
    EXPECT_NEAR(AreaOf(mesh), pi, 0.03 * pi);
    EXPECT_LT(Quantile(DistancesOf(mesh, scene), 0.99), 0.005);
  }
}

// One Gauss-Newton step from a small offset lands near the truth only if the Jacobians are right.
void ExpectAStepToUndo(const sim::Scene& scene, const Eigen::Isometry3d& pose, bool with_color,
                       const std::vector<int>& axes, double size, double tolerance) {
  Workbench bench(MakeCpuDevice(), 0.01f);
  FrameImages images = ExactFrame(scene, pose);
  if (!with_color) images.color = {};
  bench.Integrate(images, pose);
  Aligner aligner(*bench.device, bench.pyramid);
  aligner.RenderModel(*bench.device, bench.Volumes(), pose);
  const auto step_from = [&](const Vector6d& offset) -> Vector6d {
    const DenseTerm term =
        aligner.Linearize(*bench.device, bench.pyramid, 0, Retract(offset), {0.02f, 0.1f, 20, 1});
    return -(term.geometry.hessian + term.color.hessian)
                .ldlt()
                .solve(term.geometry.gradient + term.color.gradient);
  };
  for (const int axis : axes) {
    const Vector6d offset = size * Vector6d::Unit(axis);
    EXPECT_LT(((step_from(offset) - step_from(-offset)) / 2 + offset).norm(),
              tolerance * offset.norm())
        << "axis " << axis;
  }
}

// By a tenth of a pixel, so that every pixel keeps its partner.
TEST(Alignment, ByGeometryUndoesAnyOffset) {
  ExpectAStepToUndo(sim::FurnishedRoom(), Looking({0.3, 0.3, 1.4}, 0.6, 0.45), false,
                    {0, 1, 2, 3, 4, 5}, 0.0005, 0.02);
}

TEST(Alignment, ByColourUndoesASlideAlongAWall) {
  ExpectAStepToUndo(WallAt(1.003, sim::Pattern::kFabric), Looking({0, 0, 0}, 0), true, {0, 1, 5},
                    0.003, 0.15);
}

}  // namespace
}  // namespace voxhub::gpu
