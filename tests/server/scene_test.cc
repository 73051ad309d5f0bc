// Tiles by level of detail.
#include "absl/time/clock.h"
#include "gpu/mesh_packing.h"
#include "server/query/scene_streamer.h"
#include "storage/sqlite/database.h"
#include "tests/server/scene_map.h"
#include "tools/evaluation/measures.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

// What a viewer makes of its updates.
struct Viewer {
  explicit Viewer(std::shared_ptr<Map> map) : feed(std::move(map), {}) {}

  SceneUpdate Step() {
    SceneUpdate update = Must(feed.Next(request));
    for (const SubmapId id : update.removed_submaps) {
      EXPECT_EQ(poses.erase(id), 1u);
      std::erase_if(tiles, [id](const auto& entry) { return entry.first.submap == id; });
    }
    for (const SceneTileId& id : update.removed_tiles) EXPECT_EQ(tiles.erase(id), 1u);
    for (const SceneUpdate::Submap& submap : update.submaps) poses[submap.id] = submap.map_T_submap;
    for (const SceneUpdate::Tile& tile : update.tiles) {
      EXPECT_TRUE(poses.contains(tile.id.submap));
      tiles[tile.id] = tile;
    }
    EXPECT_LE(Bytes(), request.budget_bytes);
    return update;
  }

  // Returns the tiles that came, in their order.
  std::vector<SceneUpdate::Tile> Settle() {
    std::vector<SceneUpdate::Tile> came;
    for (bool more = true; more;) {
      const SceneUpdate update = Step();
      came.insert(came.end(), update.tiles.begin(), update.tiles.end());
      more = update.more || !update.tiles.empty();
    }
    return came;
  }

  size_t Bytes() const {
    size_t bytes = 0;
    for (const auto& [id, tile] : tiles) bytes += tile.packed->size();
    return bytes;
  }

  // Where the cubes are along x.
  std::vector<double> CubePlaces() const {
    std::vector<double> places;
    for (const auto& [id, tile] : tiles) {
      if (id.cube) places.push_back((poses.at(id.submap) * BoundsOf(*id.cube, 0.02).center()).x());
    }
    return places;
  }

  SceneStreamer feed;
  ViewRequest request;
  std::map<SubmapId, Eigen::Isometry3d> poses;
  std::map<SceneTileId, SceneUpdate::Tile> tiles;
};

class Scene : public ::testing::Test, public SceneMap {};

TEST_F(Scene, TilesLieOnTheSurfaceAndCostUnderEightBytesATriangle) {
  LookAround();
  Finish();
  const double area = AreaOf(Surface());
  Viewer viewer(map);
  std::map<int, std::pair<size_t, size_t>> costs;
  for (const double angle_rad : {1.0, 0.6, 0.3, 0.001}) {
    viewer.request = {.eye = Vector3d(0, 0, 4.2), .cell_angle_rad = angle_rad / 2};
    for (const auto& [id, detail, packed] : viewer.Settle()) {
      const gpu::Mesh mesh = Must(gpu::UnpackMesh(*packed));
      costs[detail].first += packed->size();
      costs[detail].second += mesh.triangles.size();
      if (id.cube) continue;
      std::vector<double> distances;
      for (const gpu::MeshVertex& vertex : mesh.vertices)
        distances.push_back(
            std::abs(walk.scene.Distance(viewer.poses.at(id.submap) * PositionOf(vertex))));
      EXPECT_LT(Quantile(distances, 0.9), 0.02 * (1 << detail) / 4) << detail;
    }
  }
  EXPECT_EQ(costs.size(), 5u);
  for (const auto& [detail, cost] : costs) {
    const double bytes = static_cast<double>(cost.first) / static_cast<double>(cost.second);
    std::printf("Detail %d: %.1f bytes a triangle\n", detail, bytes);
    EXPECT_LE(bytes, 8) << detail;
  }
  double cube_area = 0;
  for (const auto& [id, tile] : viewer.tiles)
    cube_area += id.cube ? AreaOf(Must(gpu::UnpackMesh(*tile.packed))) : 0;
  EXPECT_NEAR(cube_area, area, 0.01 * area);
}

TEST_F(Scene, TheNearestComeFirstAndThoseLeftBehindGoWithinTheBudget) {
  DriveCorridor(30);
  Finish();
  Viewer viewer(map);
  viewer.request = {.eye = Vector3d(30, 0, 1), .budget_bytes = 3'000'000};
  const std::vector<SceneUpdate::Tile> came = viewer.Settle();
  const size_t count = map->FindSubmaps().size();
  for (size_t i = 0; i < count; ++i) EXPECT_EQ(came.at(i).detail, kCoarsestDetail);
  EXPECT_GT(viewer.poses.at(came.front().id.submap).translation().x(), 18);
  EXPECT_EQ(came.at(count - 1).id.submap, SubmapId{1});
  EXPECT_GT(Quantile(viewer.CubePlaces(), 0), 24);
  EXPECT_GT(viewer.Bytes(), 1'000'000u);
  EXPECT_TRUE(viewer.Settle().empty());

  viewer.request.eye = Vector3d(2, 0, 1);
  viewer.Settle();
  // The budget holds about 9 m of the corridor, which starts at the eye.
  EXPECT_LT(Quantile(viewer.CubePlaces(), 1), 12);
  viewer.request.region = {Vector3d(-1, -1, 0), Vector3d(1, 1, 1)};
  viewer.Settle();
  EXPECT_EQ(viewer.poses.size(), 1u);
}

TEST_F(Scene, FusedTilesShowOverlappingSubmapsAsOneSurfaceAndFollowTheirMoves) {
  DriveCorridor(9);
  Finish();
  Viewer viewer(map);
  const auto in_map = [&viewer](bool of_cubes) {
    gpu::Mesh whole;
    for (const auto& [id, tile] : viewer.tiles) {
      if (id.cube.has_value() != of_cubes) continue;
      gpu::Mesh mesh = Must(gpu::UnpackMesh(*tile.packed));
      for (gpu::MeshVertex& vertex : mesh.vertices) {
        const Eigen::Vector3f p = (viewer.poses.at(id.submap) * PositionOf(vertex)).cast<float>();
        vertex.position = {p.x(), p.y(), p.z()};
      }
      // The finest level reaches this far from every pose.
      std::erase_if(mesh.triangles,
                    [&mesh](const gpu::Triangle& t) { return mesh.vertices[t[0]].position.x > 9; });
      whole.Append(mesh);
    }
    return whole;
  };
  gpu::Mesh exported = Surface();
  std::erase_if(exported.triangles,
                [&](const gpu::Triangle& t) { return exported.vertices[t[0]].position.x > 9; });
  viewer.request = {.eye = Vector3d(4, 0, 1), .cell_angle_rad = 1e-4, .budget_bytes = 100'000'000};
  viewer.Settle();
  EXPECT_GT(AreaOf(in_map(true)), 1.25 * AreaOf(exported));
  const double base_area = AreaOf(in_map(false));

  viewer.request.fused = true;
  viewer.Settle();
  EXPECT_NEAR(AreaOf(in_map(true)), AreaOf(exported), 0.05 * AreaOf(exported));
  EXPECT_LT(AreaOf(in_map(false)), base_area);

  const Eigen::Isometry3d raised = Eigen::Translation3d(0, 0, 0.02) * viewer.poses.at(SubmapId{2});
  map->Apply({.map_T_submaps = {{SubmapId{2}, raised}}});
  EXPECT_TRUE(viewer.Step().tiles.empty());
  EXPECT_TRUE(viewer.poses.at(SubmapId{2}).isApprox(raised));
  for (int tries = 0; viewer.Settle().empty(); ++tries) {
    ASSERT_LT(tries, 600) << "new tiles follow";
    absl::SleepFor(absl::Milliseconds(100));
  }
}

TEST_F(Scene, ASubmapThatMovesSendsItsPoseAndNoMesh) {
  DriveCorridor(12);
  Finish();
  Viewer viewer(map);
  viewer.request = {.eye = Vector3d(3, 0, 1), .budget_bytes = 2'000'000};
  viewer.Settle();
  MapUpdate closure;
  for (const auto& [id, pose] : map->SubmapPoses({}))
    closure.map_T_submaps[id] = Looking({-2, 1, 0}, 0.2) * Looking({0, 0, 0}, 0).inverse() * pose;
  const auto moved = closure.map_T_submaps;
  map->Apply(std::move(closure));
  EXPECT_TRUE(viewer.Settle().empty());
  for (const auto& [id, pose] : moved) EXPECT_TRUE(viewer.poses.at(id).isApprox(pose));

  map->Apply({.changes = {.removed_submaps = {SubmapId{1}}}});
  viewer.Settle();
  EXPECT_EQ(viewer.poses.size(), moved.size() - 1);
}

TEST_F(Scene, ASlowViewerGetsTheNewestOfJustWhatChanged) {
  Look(Looking({0, 0, 1.4}, 3.1, 0.4));
  Look(Looking({0, 0, 1.4}, 0, 0.4));
  Viewer slow(map);
  slow.request.eye = Vector3d(0, 0, 1);
  slow.Settle();
  for (int i = 1; i < 10; ++i) Look(Looking({0, 0, 1.4}, 0.03 * i, 0.4));
  std::set<SceneTileId> changed;
  for (const SceneUpdate::Tile& tile : slow.Settle()) {
    EXPECT_TRUE(changed.insert(tile.id).second) << "it came twice";
    EXPECT_GE(tile.id.cube.value_or(Cube()).at(0), -1) << "it is behind the camera";
  }
  EXPECT_GT(changed.size(), 4u);
  Viewer fresh(map);
  fresh.request = slow.request;
  fresh.Settle();
  ASSERT_EQ(slow.tiles.size(), fresh.tiles.size());
  for (const auto& [id, tile] : fresh.tiles) EXPECT_TRUE(*slow.tiles.at(id).packed == *tile.packed);
}

TEST_F(Scene, TheFirstPictureReadsNoGrids) {
  DriveCorridor(12);
  Finish();
  Close();
  ASSERT_OK(Must(SqliteDatabase::Open(file())).RunScript("DELETE FROM grids WHERE part = 1"));
  Reopen();
  Viewer viewer(map);
  EXPECT_EQ(viewer.Settle().size(), map->FindSubmaps().size());
  EXPECT_TRUE(warnings.empty());
}

}  // namespace
}  // namespace voxhub
