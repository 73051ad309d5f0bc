// These tests show that the stand-in catches the mistakes that a GPU would punish.
#include "tests/gpu/stand_in/stand_in.h"

#include <gtest/gtest.h>

#include "gpu/cube_cases.h"
#include "gpu/cuda/cuda_device.h"
#include "gpu/kernels/mesh.h"
#include "tests/gpu/stand_in/shuffled_block.h"
#include "tools/doctor/workbench.h"
#include "tools/simulator/interiors.h"

namespace voxhub::gpu {
namespace {

TEST(StandIn, FaultsWhenTheHostReadsDeviceMemory) {
  const std::unique_ptr<Device> device = MakeCudaDevice();
  const Buffer<int> buffer(*device, 1);
  device->Wait();
  EXPECT_EXIT(std::_Exit(buffer.data()[0]), ::testing::KilledBySignal(SIGSEGV), "");
}

TEST(StandIn, CatchesAWaitThatIsTakenOut) {
  const std::unique_ptr<Device> device = MakeCudaDevice();
  Buffer<int> buffer;
  buffer.Write(*device, std::array{42});
  EXPECT_EQ(buffer.Read(*device, 1).front(), 42);
  buffer.Write(*device, std::array{43});
  stand_in::SetFaults({.skips_host_waits = true});
  EXPECT_NE(buffer.Read(*device, 1).front(), 43);
  stand_in::SetFaults({});
  cudaDeviceSynchronize();
}

TEST(StandIn, CatchesABarrierThatIsTakenOut) {
  Workbench bench;
  const Eigen::Isometry3d pose = Looking({0, 0, 1.4}, 0, 0.4);
  bench.Integrate(ExactFrame(sim::FurnishedRoom(), pose), pose);
  const TsdfVolume& volume = bench.submap.levels.front();
  Buffer<CubeCase> cases;
  cases.Write(*bench.device, CubeCases());
  const LeafCells cells{.grid = volume.grid(), .cases = cases.data()};

  std::minstd_rand random;
  const stand_in::ShuffledBlock<LeafMarch::kThreads> block(random);
  int meshed_leaves = 0;
  int wrong_leaves = 0;
  for (const LeafKey key : volume.leaves()) {
    const Int3 first = FirstVoxel(key);
    auto leaf = stand_in::Garbage<LeafMarch>();
    const uint32_t vertices = MarchLeaf(cells, first, leaf, SerialBlock()).vertices;
    leaf = stand_in::Garbage<LeafMarch>();
    ASSERT_EQ(MarchLeaf(cells, first, leaf, block).vertices, vertices);
    if (vertices == 0) continue;

    // This is MarchLeaf with two of its phases joined.
    leaf = stand_in::Garbage<LeafMarch>();
    LoadCorners(cells.grid, first, leaf, block);
    block.ForEach(LeafMarch::kLines, [&](int line) {
      ClassifyCells(cells, first, line, leaf);
      FindVertices(line, leaf);
    });
    ++meshed_leaves;
    wrong_leaves +=
        static_cast<int>(block.ExclusiveScan(leaf.before, LeafMarch::kLines).vertices != vertices);
  }
  EXPECT_GT(meshed_leaves, 100);
  EXPECT_GT(wrong_leaves, meshed_leaves / 2);
}

}  // namespace
}  // namespace voxhub::gpu
