// These tests run the CUDA device on the stand-in.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <numeric>
#include <thread>

#include "gpu/cuda/cuda_device.h"
#include "gpu/device_choice.h"
#include "server/map/resources.h"
#include "server/map/shared_submap.h"
#include "tests/gpu/devices_under_test.h"
#include "tests/gpu/stand_in/stand_in.h"
#include "tests/status_matchers.h"
#include "tools/doctor/workbench.h"
#include "tools/simulator/interiors.h"

namespace voxhub::gpu {

std::vector<DeviceUnderTest> DevicesUnderTest() {
  return {{"CudaOnHost", [] { return MakeCudaDevice(); }}};
}

namespace {

using ::testing::HasSubstr;

class CudaDevice : public ::testing::Test {
 protected:
  void TearDown() override { stand_in::SetFaults({}); }

  void FuseAt(double yaw) {
    const Eigen::Isometry3d pose = Looking({0, 0, 1.4}, yaw, 0.4);
    bench_.Integrate(ExactFrame(sim::FurnishedRoom(), pose), pose);
  }

  // Returns whether a reader on another stream always gets what a robot has just written.
  bool ReadersKeepUp() {
    const auto shared = std::make_shared<SharedSubmap>(Submap::For(device_, bench_.pyramid), 0.02,
                                                       std::make_shared<LruCache>());
    const std::unique_ptr<Device> reader = MakeCudaDevice();
    bool same = true;
    for (int i = 0; i < 6; ++i) {
      const Eigen::Isometry3d pose = Looking({0, 0, 1.4}, 0.01 * i, 0.4);
      const FrameImages images = ExactFrame(sim::FurnishedRoom(), pose);
      bench_.pyramid.Prepare(device_, images.depth_m, images.color);
      shared->Write(device_, [&](Submap& submap) {
        submap.Integrate(device_, bench_.integrator, bench_.pyramid, pose);
      });
      const HostGrid read = Must(shared->LoadGrids(*reader))->levels.front().Download(*reader);
      same = read == shared->original()->levels.front().Download(device_) && same;
    }
    return same;
  }

  Workbench bench_{MakeCudaDevice()};
  Device& device_ = *bench_.device;
};

TEST_F(CudaDevice, APoolThatCannotGrowSaysSoAndLosesNothing) {
  FuseAt(0);
  const TsdfVolume& volume = bench_.submap.levels.front();
  const HostGrid before = volume.Download(device_);
  stand_in::SetFaults({.memory_bytes = 1 << 20});
  EXPECT_THAT([&] { FuseAt(2); }, ::testing::ThrowsMessage<DeviceError>(
                                      HasSubstr("out of memory; use a larger voxel size")));
  EXPECT_TRUE(volume.Download(device_) == before);
  EXPECT_TRUE(CudaGpuHealth(0).ok());

  stand_in::SetFaults({});
  FuseAt(2);
  EXPECT_GT(volume.leaves().size(), 1.5 * before.leaves.size());
}

TEST_F(CudaDevice, EvictsIdlePagesForWhatDoesNotFit) {
  constexpr size_t kBytes = 8 << 20;
  stand_in::SetFaults({.memory_bytes = stand_in::UsedBytes(1) + 5 * kBytes / 2});
  const Resources resources{[] { return MakeCudaDevice(1); }};
  const std::unique_ptr<Device> device = resources.MakeDevice();
  const auto page = [&] {
    auto buffer = std::make_shared<Buffer<char>>(*device, kBytes);
    resources.cache->Keep(buffer, kBytes, LruCache::MemoryKind::kDevice);
    return buffer;
  };
  const auto in_use = page();
  const std::weak_ptr idle = page();
  ASSERT_FALSE(idle.expired());
  const auto third = page();
  EXPECT_TRUE(idle.expired());
  EXPECT_THROW(page(), OutOfDeviceMemory);
}

TEST_F(CudaDevice, TransfersLargerThanTheStagingBufferArriveWhole) {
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

TEST_F(CudaDevice, MemoryOutlastsTheWorkThatAnotherStreamHasOnIt) {
  const std::unique_ptr<Device> other = MakeCudaDevice();
  Buffer<int> copy(*other, 1);
  for (int value = 1; value < 20; ++value) {
    {
      Buffer<int> original;
      original.Write(device_, std::array{value});
      device_.Wait();
      other->Copy(copy.data(), original.data(), sizeof(int));
    }
    for (int i = 0; i < 5; ++i) Buffer<int>(device_, 1).Read(device_, 1);
    ASSERT_EQ(copy.Read(*other, 1).front(), value);
  }
}

TEST_F(CudaDevice, AReaderSeesARobotsWorkThroughItsFence) {
  EXPECT_TRUE(ReadersKeepUp());
  // Memory must not be freed early either, so this takes place in a process of its own.
  EXPECT_EXIT(
      {
        stand_in::SetFaults({.skips_event_waits = true});
        try {
          std::_Exit(ReadersKeepUp() ? 0 : 1);
        } catch (const DeviceError&) {
          std::_Exit(1);
        }
      },
      [](int status) { return status != 0; }, "");
}

TEST_F(CudaDevice, ARobotsWorkGoesFirst) {
  const Buffer<int> buffer(device_, 1);
  const int of_reader = stand_in::TakeCounts().last_priority;
  device_.Prioritize();
  buffer.Read(device_, 1);
  EXPECT_LT(stand_in::TakeCounts().last_priority, of_reader);
}

TEST_F(CudaDevice, SelectsItsGpuOnEachThreadThatUsesIt) {
  const std::unique_ptr<Device> device = MakeCudaDevice(2);
  const size_t before = stand_in::UsedBytes(2);
  Allocation allocation;
  std::thread([&] { allocation = device->Allocate(16); }).join();
  EXPECT_EQ(stand_in::UsedBytes(2), before + 16);
}

TEST(CudaChoice, SpreadsMapsOverGpusAndBudgetsWhatIsFree) {
  const DeviceChoice choice = Must(ChooseDevice("auto", 1, 2));
  EXPECT_EQ(choice.description, "CUDA (stand-in 1, stand-in 2)");
  EXPECT_NEAR(choice.budget_bytes, 2 * 0.75 * stand_in::Faults().memory_bytes, 50e6);
  const auto open_map = [&] { return Resources{.spread = choice.spread}.ForOneMap(); };
  const auto gpu_of = [](const Resources& map) {
    const std::unique_ptr<Device> device = map.MakeDevice();
    const size_t before = stand_in::UsedBytes(1);
    const Allocation allocation = device->Allocate(16);
    return stand_in::UsedBytes(1) > before ? 1 : 2;
  };
  const Resources first = open_map();
  EXPECT_EQ(gpu_of(first), 1);
  EXPECT_EQ(gpu_of(open_map()), 2);
  EXPECT_EQ(gpu_of(open_map()), 2) << "the map before it has closed";
  EXPECT_EQ(gpu_of(Resources(first).ForOneMap()), 1) << "a map that is reopened stays";
  EXPECT_THAT(std::string(ChooseDevice("auto", 0, 9).status().message()), HasSubstr("gpu_count"));
}

}  // namespace
}  // namespace voxhub::gpu
