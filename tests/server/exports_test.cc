// The formats whose own libraries are C++. The others are read in tests/end_to_end/test_exports.py.
#include <octomap/OcTree.h>
#include <openvdb/openvdb.h>

#include <random>
#include "server/exports/export.h"
#include "tests/server/scene_map.h"
#include "tools/evaluation/measures.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

class Exports : public ::testing::Test, public SceneMap {
 protected:
  Exports() { LookAround(); }

  std::string Write(const std::string& format, const Eigen::AlignedBox3d& region = Everywhere()) {
    std::string content;
    for (const ExportPiece& piece : Must(Export(*map, {format, {region}})))
      content += Must(piece.bytes.Read(0, piece.bytes.size()));
    std::string path = folder.path() / ("export." + format);
    EXPECT_OK(WriteFile(path, content));
    return path;
  }
};

TEST_F(Exports, OpenVdbReadsTheDistancesAndColours) {
  openvdb::initialize();
  openvdb::io::File file(Write("vdb"));
  file.open();
  const auto distances = openvdb::gridPtrCast<openvdb::FloatGrid>(file.readGrid("distance"));
  const auto colors = openvdb::gridPtrCast<openvdb::Vec3SGrid>(file.readGrid("color"));
  std::vector<double> errors;
  for (auto voxel = distances->cbeginValueOn(); voxel; ++voxel) {
    if (std::abs(*voxel) > 0.01) continue;
    const openvdb::Vec3d point = distances->indexToWorld(voxel.getCoord());
    errors.push_back(std::abs(walk.scene.Distance(Vector3d(point.asPointer())) - *voxel));
  }
  EXPECT_GT(errors.size(), 200'000u);
  EXPECT_LT(Quantile(errors, 0.9), 0.02);
  const openvdb::Vec3s sofa =
      colors->tree().getValue(colors->transform().worldToIndexCellCentered({2.75, -0.3, 0.7}));
  EXPECT_GT(sofa.z(), 1.5 * sofa.x()) << "it is blue";

  openvdb::io::File part(Write("vdb", {Vector3d(0, 0, -1), Vector3d(1, 9, 1)}));
  part.open();
  const openvdb::CoordBBox voxels = part.readGrid("distance")->evalActiveVoxelBoundingBox();
  EXPECT_EQ(voxels.min().x(), 0);
  EXPECT_EQ(voxels.max().x(), 50);
}

TEST_F(Exports, OctoMapReadsFreeOccupiedAndUnknown) {
  octomap::OcTree tree(1.0);
  ASSERT_TRUE(tree.readBinary(Write("bt")));
  EXPECT_EQ(tree.getResolution(), 0.1);
  std::vector<double> occupied;
  std::vector<double> free;
  tree.expand();
  for (auto leaf = tree.begin_leafs(); leaf != tree.end_leafs(); ++leaf) {
    const double distance = walk.scene.Distance({leaf.getX(), leaf.getY(), leaf.getZ()});
    tree.isNodeOccupied(*leaf) ? occupied.push_back(std::abs(distance)) : free.push_back(distance);
  }
  EXPECT_GT(occupied.size(), 10'000u);
  EXPECT_LT(Quantile(occupied, 0.99), 0.1);
  EXPECT_GT(free.size(), 50'000u);
  EXPECT_GT(Quantile(free, 0.001), 0);
  EXPECT_EQ(tree.search(4.0, 0.0, 1.0), nullptr);

  ASSERT_TRUE(tree.readBinary(Write("bt", {Vector3d(90, 0, 0), Vector3d(91, 1, 1)})));
  EXPECT_EQ(tree.size(), 0u);
}

TEST(SpillBuffer, ReturnsEveryRangeOnBothSidesOfWhatWentToDisk) {
  std::mt19937 random(9);
  SpillBuffer spool;
  std::string all;
  while (all.size() < 40'000'000) {
    const std::string piece = std::string(random() % 1'000'000, 'a') + std::to_string(random());
    ASSERT_OK(spool.Append(piece));
    all += piece;
  }
  ASSERT_EQ(spool.size(), all.size());
  for (int round = 0; round < 30; ++round) {
    const size_t offset = random() % all.size();
    const size_t size = random() % 20'000'000;
    ASSERT_TRUE(Must(spool.Read(offset, size)) == all.substr(offset, size));
  }
}

}  // namespace

}  // namespace voxhub
