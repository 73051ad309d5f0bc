// What the CUDA device asks of the CUDA runtime.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <numeric>
#include <thread>

#include "gpu/aligner.h"
#include "gpu/cuda/cuda_device.h"
#include "tests/gpu/fake_cuda_runtime.h"
#include "tools/doctor/workbench.h"
#include "tools/simulator/interiors.h"

namespace voxhub::gpu {
namespace {

class CudaTraffic : public ::testing::Test {
 protected:
  void TearDown() override { Fake() = {}; }

  void FuseAt(double yaw) {
    const Eigen::Isometry3d pose = Looking({0, 0, 1.4}, yaw, 0.4);
    bench_.Integrate(ExactFrame(sim::FurnishedRoom(), pose), pose);
  }

  Workbench bench_{MakeCudaDevice()};
  Device& device_ = *bench_.device;
};

TEST_F(CudaTraffic, AFrameAllocatesNothingAndAnIterationReturnsOnlyItsSums) {
  Aligner aligner(device_, bench_.pyramid);
  const auto track = [&] {
    aligner.RenderModel(device_, bench_.Volumes(), Looking({0, 0, 1.4}, 0, 0.4));
    return aligner.Linearize(device_, bench_.pyramid, 0, Eigen::Isometry3d::Identity(),
                             {0.002f, 0.1f, 10, 1});
  };
  for (const double yaw : {0.0, 0.05}) FuseAt(yaw);
  track();

  Fake() = {};
  EXPECT_GT(track().inliers, 0.5);
  EXPECT_EQ(Fake().downloaded_bytes, sizeof(AlignmentSums));
  const size_t leaves = bench_.submap.LeafCount();
  FuseAt(0.1);
  EXPECT_GT(bench_.submap.LeafCount(), leaves);
  EXPECT_EQ(Fake().allocations, 0u);
  // Counts and the keys of new leaves, where one image would be 176 kB.
  EXPECT_LT(Fake().downloaded_bytes, 10'000u);
}

TEST_F(CudaTraffic, APoolThatCannotGrowSaysSoAndLosesNothing) {
  FuseAt(0);
  const TsdfVolume& volume = bench_.submap.levels.front();
  const HostGrid before = volume.Download(device_);
  Fake().largest_allocation = 1 << 20;
  EXPECT_THAT([&] { FuseAt(2); }, ::testing::ThrowsMessage<DeviceError>(::testing::HasSubstr(
                                      "out of memory; use a larger voxel size")));
  EXPECT_TRUE(volume.Download(device_) == before);

  Fake() = {};
  FuseAt(2);
  EXPECT_GT(volume.leaves().size(), 1.5 * before.leaves.size());
}

TEST_F(CudaTraffic, TransfersLargerThanTheStagingBufferArriveWhole) {
  std::vector<uint32_t> values(size_t{1501} * 1703);
  std::iota(values.begin(), values.end(), 1);
  Buffer<uint32_t> buffer;
  buffer.Write(device_, values);
  EXPECT_TRUE(buffer.Read(device_, values.size()) == values);

  DeviceImage<uint32_t> image(device_, 1501, 1703);
  image.Upload(device_, values.data());
  std::vector<uint32_t> returned(values.size());
  image.Download(device_, returned.data());
  EXPECT_TRUE(returned == values);
}

TEST(CudaDevice, SelectsItsGpuOnEachThreadThatUsesIt) {
  const std::unique_ptr<Device> device = MakeCudaDevice(3);
  std::thread([&device] {
    EXPECT_EQ(Fake().selected_gpu, 0);
    device->Allocate(16);
    EXPECT_EQ(Fake().selected_gpu, 3);
  }).join();
}

}  // namespace
}  // namespace voxhub::gpu
