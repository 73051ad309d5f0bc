// These tests are of the occupancy octree and of the incremental distance field.
#include <random>

#include "server/map/layers/occupancy_codec.h"
#include "server/query/incremental_esdf.h"
#include "tests/status_matchers.h"
#include "tools/simulator/exact_frames.h"
#include "tools/simulator/interiors.h"

namespace voxhub {
namespace {

void Observe(OccupancyOctree& octree, const sim::Scene& scene, const Eigen::Isometry3d& pose,
             int times = 1) {
  const Image<float> depth_m = ExactFrame(scene, pose).depth_m;
  for (int i = 0; i < times; ++i) octree.Integrate(depth_m, kOddCamera, gpu::DepthNoise(), pose);
}

TEST(Octree, APlaceTurnsFromFreeToOccupiedAndBackButNotOnOneView) {
  const Eigen::Isometry3d pose = Looking({0, 0, 1.2}, 0);
  const sim::Scene room = sim::BareRoom();
  sim::Scene with_crate = room;
  with_crate.AddBox({1.52, -0.4, 0}, {2, 0.4, 1.6}, {});
  const Eigen::Vector3d front(1.52, 0.01, 1.21);
  OccupancyOctree octree{.leaf_m = 0.05};
  Observe(octree, room, pose, 50);
  EXPECT_LT(octree.LogOddsAt(front), 0);
  EXPECT_EQ(octree.LogOddsAt({3.5, 0, 1.2}), 0);
  Observe(octree, with_crate, pose);
  EXPECT_LT(octree.LogOddsAt(front), 0);
  Observe(octree, with_crate, pose, 4);
  EXPECT_GT(octree.LogOddsAt(front), 0);
  Observe(octree, with_crate, pose, 50);
  Observe(octree, room, pose);
  EXPECT_GT(octree.LogOddsAt(front), 0);
  Observe(octree, room, pose, 4);
  EXPECT_LT(octree.LogOddsAt(front), 0);
}

TEST(Octree, ItsStoredFormKeepsEveryNodeAndIsRefusedWhenCut) {
  std::mt19937 random(3);
  std::uniform_real_distribution share(-1.0, 1.0);
  OccupancyOctree octree{.leaf_m = 0.05};
  for (int view = 0; view < 6; ++view) {
    Observe(octree, sim::FurnishedRoom(),
            Looking({share(random), share(random), 1.3}, 3 * share(random), share(random)));
    const std::string bytes = EncodeOctree(octree);
    const OccupancyOctree back = Must(DecodeOctree(bytes, octree.leaf_m));
    EXPECT_EQ(EncodeOctree(back), bytes);
    int known = 0;
    for (int i = 0; i < 20000; ++i) {
      const Eigen::Vector3d point(3 * share(random), 3 * share(random), 1.3 + 1.4 * share(random));
      ASSERT_EQ(back.LogOddsAt(point), octree.LogOddsAt(point));
      known += octree.LogOddsAt(point) != 0 ? 1 : 0;
    }
    EXPECT_GT(known, 100);
    EXPECT_FALSE(DecodeOctree(bytes.substr(0, 1 + random() % (bytes.size() - 1)), 0.05).ok());
  }
}

// Cells come and go in a region of two blocks a side. The blocks around it are compared too.
template <int kDimensions>
void ExpectExactDistances(int reach_cells) {
  using Esdf = IncrementalEsdf<kDimensions>;
  const auto cell_of = [](const BlockIndex& index, int offset) {
    const CellIndex cell = CellIn(index, kDimensions == 2 ? 16 * offset : offset);
    return Eigen::Vector3i(cell.x(), cell.y(), cell.z());
  };
  std::mt19937 random(reach_cells);
  const auto some_block = [&random](int first, int count) {
    BlockIndex index{};
    for (int i = 0; i < kDimensions; ++i) index[i] = first + static_cast<int>(random() % count);
    return index;
  };
  Esdf esdf(reach_cells);
  std::map<BlockIndex, std::vector<Eigen::Vector3i>> occupied;
  std::map<BlockIndex, typename Esdf::SquaredDistances> compared;
  for (int round = 0; round < 40; ++round) {
    const BlockIndex edited = some_block(-1, 2);
    typename Esdf::Cells cells{};
    occupied[edited].clear();
    for (auto count = random() % 4; count > 0; --count) {
      const auto offset = static_cast<int>(random() % Esdf::kCells);
      cells[offset] = Occupancy::kOccupied;
      occupied[edited].push_back(cell_of(edited, offset));
    }
    esdf.Set(edited, cells);
    const std::set<BlockIndex> changed = esdf.Update();
    for (auto& [index, before] : compared) {
      ASSERT_EQ(changed.contains(index), before != esdf.DistancesOf(index));
      before = esdf.DistancesOf(index);
    }
    const BlockIndex index = some_block(-2, 4);
    compared[index] = esdf.DistancesOf(index);
    for (int offset = 0; offset < Esdf::kCells; ++offset) {
      int least = reach_cells * reach_cells;
      for (const auto& [block, sites] : occupied) {
        for (const Eigen::Vector3i& site : sites)
          least = std::min(least, (site - cell_of(index, offset)).squaredNorm());
      }
      ASSERT_EQ(compared[index][offset], least);
    }
  }
}

TEST(Esdf, ItEqualsABruteForceSearchAfterEachEdit) {
  for (const int reach_cells : {3, 16, 37}) {
    ExpectExactDistances<2>(reach_cells);
    ExpectExactDistances<3>(reach_cells);
  }
}

}  // namespace
}  // namespace voxhub
