// The stored parts of a submap.
#include "storage/grid_codec.h"
#include <random>
#include "server/map/bounds.h"
#include "server/map/layers/occupancy.h"
#include "server/map/layers/occupancy_codec.h"
#include "storage/byte_planes.h"
#include "tests/status_matchers.h"

namespace voxhub {
namespace {

gpu::HostGrid RandomGrid(std::mt19937& random, int leaf_count) {
  const auto uniform = [&random](float low, float high) {
    return std::uniform_real_distribution(low, high)(random);
  };
  gpu::HostGrid grid{.voxel_size_m = 0.02f};
  for (int i = 0; i < leaf_count; ++i) {
    grid.leaves.push_back(
        gpu::KeyOf({8 + 8 * (i / 4), static_cast<int>(8 + i % 4 * 1000 + random() % 992), 4087}));
    const bool colored = random() % 3 != 0;
    const float weight = uniform(1, gpu::kMaxWeight);
    for (int v = 0; v < gpu::kLeafVoxels; ++v) {
      const bool seen = random() % 2 == 0;
      grid.voxels.push_back(seen ? gpu::PackVoxel(uniform(-2, 2) * uniform(0, 4), weight) : 0);
      grid.colors.push_back(
          seen && colored ? gpu::PackColor({uniform(0, 255), uniform(0, 255), uniform(0, 255)})
                          : 0);
    }
  }
  return grid;
}

TEST(GridCodec, KeepsEverySignAndRoundsLittleNearTheSurface) {
  std::mt19937 random(4);
  for (int round = 0; round < 20; ++round) {
    const std::vector<gpu::HostGrid> levels = {RandomGrid(random, 3),
                                               RandomGrid(random, round == 1 ? 1100 : round)};
    const gpu::HostGrid& grid = levels[1];
    const gpu::HostGrid decoded = Must(DecodeGrids(EncodeGrids(levels))).at(1);
    EXPECT_EQ(decoded.voxel_size_m, grid.voxel_size_m);
    ASSERT_EQ(decoded.leaves, grid.leaves);
    for (size_t v = 0; v < grid.voxels.size(); ++v) {
      ASSERT_EQ(decoded.voxels[v] == 0, grid.voxels[v] == 0);
      if (grid.voxels[v] == 0) continue;
      const float distance = gpu::DistanceOf(grid.voxels[v]);
      ASSERT_EQ(gpu::DistanceOf(decoded.voxels[v]) < 0, distance < 0);
      ASSERT_NEAR(gpu::DistanceOf(decoded.voxels[v]), distance,
                  std::abs(distance) < 1 ? 0.032 : 0.3 * std::abs(distance));
      ASSERT_NEAR(std::log2(gpu::WeightOf(decoded.voxels[v])),
                  std::log2(gpu::WeightOf(grid.voxels[v])), 0.6);
      if (std::abs(distance) > 0.5 && decoded.colors[v] == 0) continue;
      ASSERT_EQ(decoded.colors[v] == 0, grid.colors[v] == 0);
      ASSERT_LT(Norm(gpu::ColorOf(decoded.colors[v]) - gpu::ColorOf(grid.colors[v])), 8);
    }
  }
}

// Changes bytes below the compression, where no checksum of zstd's stands guard.
template <size_t kPlaneCount>
std::string Mangled(const std::string& bytes, std::mt19937& random) {
  std::array<BytePlane, kPlaneCount> planes;
  EXPECT_TRUE(UnpackPlanes(bytes, planes));
  std::string& plane = planes[random() % kPlaneCount].bytes();
  if (!plane.empty()) plane[random() % plane.size()] = static_cast<char>(random());
  if (random() % 4 == 0) plane.resize(random() % (plane.size() + 9));
  return PackPlanes(planes);
}

TEST(GridCodec, RefusesWhatIsCutShortAndMakesOnlySoundGridsOfNonsense) {
  std::mt19937 random(5);
  const std::string bytes = EncodeGrids(std::vector{RandomGrid(random, 4)});
  for (int round = 0; round < 300; ++round) {
    EXPECT_THAT(DecodeGrids(bytes.substr(0, 1 + random() % (bytes.size() - 1))),
                FailsWith("DATA_LOSS"));
    const std::string slab = Mangled<7>(bytes.substr(12), random);
    BytePlane length;
    length.PutWhole(static_cast<uint32_t>(slab.size()));
    for (const gpu::HostGrid& grid : DecodeGrids(bytes.substr(0, 8) + length.bytes() + slab)
                                         .value_or(std::vector<gpu::HostGrid>())) {
      EXPECT_EQ(grid.voxels.size(), grid.leaves.size() * gpu::kLeafVoxels);
      for (const gpu::LeafKey key : grid.leaves)
        EXPECT_TRUE(gpu::InsideGrid(gpu::ToFloat(gpu::VoxelAt(key, 73))));
    }
  }
}

TEST(GridCodec, RefusesAVoxelSizeThatNoMapHas) {
  for (const float size_m : {1e-30f, 1e38f, INFINITY}) {
    const gpu::HostGrid grid{size_m};
    EXPECT_THAT(DecodeGrids(EncodeGrids({&grid, 1})), FailsWith("DATA_LOSS"));
  }
}

TEST(OccupancyCodec, KeepsEveryCellAndEverySurfelAndRefusesWhatIsCutShort) {
  constexpr double kCellM = 0.1;
  std::mt19937 random(6);
  const auto vector = [&random] {
    std::uniform_real_distribution<float> uniform(-3, 3);
    return Eigen::Vector3f{uniform(random), uniform(random), uniform(random)};
  };
  for (int round = 1; round < 40; ++round) {
    OccupancyLayer space;
    space.free.cell_m = kCellM;
    for (int i = 0; i < 10 * round; ++i) {
      const Surfel surfel{vector(), i % 9 == 0 ? Eigen::Vector3f::Zero() : vector().normalized(),
                          i % 30 - 16};
      const BlockIndex block = BlockOf(CellAt(surfel.centre.cast<double>(), kCellM));
      space.surfels[block].push_back(surfel);
      space.free.blocks[block][random() % 512] = static_cast<uint8_t>(random());
    }
    const std::string free = EncodeFreeSpace(space.free);
    const std::string surfels = EncodeSurfels(space.surfels, kCellM);
    EXPECT_EQ(Must(DecodeFreeSpace(free, kCellM)).blocks, space.free.blocks);
    const Surfels decoded = Must(DecodeSurfels(surfels, kCellM));
    for (const auto& [index, block] : space.surfels) {
      ASSERT_EQ(decoded.at(index).size(), block.size());
      for (size_t i = 0; i < block.size(); ++i) {
        EXPECT_LT((decoded.at(index)[i].centre - block[i].centre).norm(), 0.003);
        EXPECT_LT((decoded.at(index)[i].normal - block[i].normal).norm(), 0.06);
        EXPECT_EQ(decoded.at(index)[i].confidence, block[i].confidence);
      }
    }
    EXPECT_THAT(DecodeFreeSpace(free.substr(0, random() % free.size()), kCellM),
                FailsWith("DATA_LOSS"));
    EXPECT_THAT(DecodeSurfels(surfels.substr(0, random() % surfels.size()), kCellM),
                FailsWith("DATA_LOSS"));
    for (const auto& [index, block] :
         DecodeSurfels(Mangled<5>(surfels, random), kCellM).value_or(Surfels())) {
      for (const Surfel& surfel : block)
        EXPECT_TRUE(surfel.centre.allFinite() && surfel.normal.allFinite());
    }
  }
}

TEST(SubmapBounds, ComesBackAsItWasUnlessItIsUnsound) {
  SubmapBounds bounds;
  EXPECT_TRUE(Must(DecodeBounds(EncodeBounds(bounds))).surface.isEmpty());
  bounds.surface = {Eigen::Vector3d(1, 2, 3), Eigen::Vector3d(4, 5, 6)};
  EXPECT_THAT(DecodeBounds(EncodeBounds(bounds)), FailsWith("DATA_LOSS"));
  bounds.known.extend(bounds.surface);
  EXPECT_TRUE(Must(DecodeBounds(EncodeBounds(bounds))).surface.isApprox(bounds.surface));
  EXPECT_THAT(DecodeBounds(EncodeBounds(bounds).substr(1)), FailsWith("DATA_LOSS"));
}

}  // namespace

}  // namespace voxhub
