#include "gpu/mesh_packing.h"
#include <random>
#include "gpu/mesh_clustering.h"
#include "tests/status_matchers.h"
#include "tools/evaluation/measures.h"

namespace voxhub::gpu {
namespace {

// A rough sheet of 2 cm squares, whose red rises along x.
Mesh Sheet(int side, std::mt19937& random) {
  std::uniform_real_distribution<float> noise(-0.002f, 0.002f);
  Mesh mesh;
  for (uint32_t i = 0; i < static_cast<uint32_t>(side * side); ++i) {
    const uint32_t x = i / side;
    const uint32_t y = i % side;
    mesh.vertices.push_back({{0.02f * x - 1, 0.02f * y + 3, noise(random)}, x * 255 / side});
    if (x == 0 || y == 0) continue;
    mesh.triangles.push_back({i - side - 1, i - 1, i});
    mesh.triangles.push_back({i - side - 1, i, i - side});
  }
  return mesh;
}

TEST(MeshPacking, KeepsTheSurfaceItsSideAndItsLevelAndRefusesWhatIsCutShort) {
  std::mt19937 random(12);
  for (int side = 2; side < 60; side += 3) {
    Mesh mesh = Sheet(side, random);
    mesh.MarkLevel(side % 3);
    const std::string bytes = PackMesh(mesh, 0.00125f);
    const Mesh back = Must(UnpackMesh(bytes));
    ASSERT_EQ(back.triangles.size(), mesh.triangles.size());
    EXPECT_EQ(OpenEdges(back), 4 * (side - 1));
    EXPECT_NEAR(AreaOf(back), AreaOf(mesh), 0.02 * AreaOf(mesh));
    for (const auto& [a, b, c] : back.triangles) {
      const Float3 corner = back.vertices[a].position;
      ASSERT_GT(Cross(back.vertices[b].position - corner, back.vertices[c].position - corner).z, 0);
      const MeshVertex& was = mesh.vertices.at(std::lround((corner.x + 1) / 0.02) * side +
                                               std::lround((corner.y - 3) / 0.02));
      ASSERT_LT(Norm(corner - was.position), 0.0011);
      ASSERT_NEAR(back.vertices[a].packed_color & 255, was.packed_color & 255, 3);
      ASSERT_EQ(LevelOf(back.vertices[a]), LevelOf(was));
    }
    EXPECT_THAT(UnpackMesh(bytes.substr(0, random() % bytes.size())), FailsWith("DATA_LOSS"));
    std::string mangled = bytes;
    mangled[random() % bytes.size()] = static_cast<char>(random());
    const Mesh nonsense = UnpackMesh(mangled).value_or(Mesh());
    for (const Triangle& t : nonsense.triangles)
      ASSERT_LT(std::ranges::max(t), nonsense.vertices.size());
  }
  EXPECT_TRUE(Must(UnpackMesh(PackMesh({}, 1))).triangles.empty());
  EXPECT_THAT(UnpackMesh(PackMesh(Sheet(3, random), 1e9f)), FailsWith("DATA_LOSS"));
}

TEST(MeshClustering, KeepsTheSheetWithASixteenthOfTheTriangles) {
  std::mt19937 random(13);
  const Mesh fine = Sheet(200, random);
  const Mesh coarse = Cluster(fine, 0.08f);
  EXPECT_NEAR(coarse.triangles.size(), fine.triangles.size() / 16.0, 200);
  EXPECT_NEAR(AreaOf(coarse), AreaOf(fine), 0.04 * AreaOf(fine));
  for (const auto& [position, packed_color] : coarse.vertices) {
    ASSERT_NEAR(position.z, 0, 0.002);
    ASSERT_NEAR(packed_color & 255, (position.x + 1) / 4 * 255, 2);
  }
}

}  // namespace
}  // namespace voxhub::gpu
