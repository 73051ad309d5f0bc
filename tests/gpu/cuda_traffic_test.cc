// These tests count what the CUDA device asks of the CUDA runtime.
#include <gtest/gtest.h>

#include <cstdlib>

#include "gpu/cuda/cuda_device.h"
#include "tests/gpu/stand_in/stand_in.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"
#include "tools/doctor/workbench.h"
#include "tools/evaluation/measures.h"
#include "tools/replay/direct_mapping.h"
#include "tools/simulator/interiors.h"

namespace voxhub::gpu {
namespace {

using stand_in::Counts;

double QuantileOf(const std::vector<Counts>& frames, size_t Counts::*count, double share) {
  std::vector<double> values;
  values.reserve(frames.size());
  for (const Counts& frame : frames) values.push_back(static_cast<double>(frame.*count));
  return Quantile(values, share);
}

void Print(const char* kind, const std::vector<Counts>& frames) {
  std::printf("%zu frames, %s:\n", frames.size(), kind);
  for (const auto& [name, count] : {std::pair("launches", &Counts::launches),
                                    {"waits", &Counts::waits},
                                    {"pool allocations", &Counts::pool_allocations},
                                    {"bytes up", &Counts::uploaded_bytes},
                                    {"bytes down", &Counts::downloaded_bytes}}) {
    std::printf("  %s: median %.0f, 98%% %.0f, most %.0f\n", name, QuantileOf(frames, count, 0.5),
                QuantileOf(frames, count, 0.98), QuantileOf(frames, count, 1));
  }
}

// Keyframes and the first second are left out.
TEST(CudaTraffic, AFrameThatIsAlignedOnceWaitsAtMostSixTimes) {
  const char* data = std::getenv("VOXHUB_DATA");
  if (data == nullptr || *data == '\0') GTEST_SKIP() << "VOXHUB_DATA is not set";
  constexpr size_t kWarmUpFrames = 30;
  Recording recording = Must(Recording::Open(std::filesystem::path(data) / "fr1_xyz", {},
                                             [](const std::string& /*warning*/) {}));
  recording.frames.resize(150);
  const ScratchFolder scratch;
  std::vector<Counts> frames;
  Must(MapDirectly(
      recording, 0.01, [] { return MakeCudaDevice(); }, scratch.path(),
      [&](const FramePose& pose) {
        const Counts counts = stand_in::TakeCounts();
        if (pose.number > kWarmUpFrames && !pose.is_keyframe) frames.push_back(counts);
      }));
  // The others are corrected for the velocity that was found, or have movers, and are aligned
  // again.
  constexpr size_t kCoarseLevels = 3;
  std::vector<Counts> aligned_once;
  std::ranges::copy_if(frames, std::back_inserter(aligned_once), [](const Counts& frame) {
    return frame.RunsOf<PackNormals>() == 1 && frame.RunsOf<IterateAlignment>() == kCoarseLevels;
  });
  Print("all", frames);
  Print("aligned once", aligned_once);
  EXPECT_LE(QuantileOf(aligned_once, &Counts::waits, 1), 6);
  EXPECT_EQ(QuantileOf(frames, &Counts::driver_allocations, 1), 0);
  // The others double a grid.
  EXPECT_EQ(QuantileOf(frames, &Counts::pool_allocations, 0.9), 0);
}

TEST(CudaTraffic, AViewMakesNoStreamPinsNothingAndWaitsOnce) {
  Workbench bench(MakeCudaDevice());
  const Eigen::Isometry3d pose = Looking({0, 0, 1.4}, 0, 0.4);
  bench.Integrate(ExactFrame(sim::FurnishedRoom(), pose), pose);
  bench.device->Wait();
  const auto view = [&] {
    const std::unique_ptr<Device> device = MakeCudaDevice();
    Raycaster raycaster(*device, kOddCamera);
    raycaster.Render(*device, bench.Volumes(), pose);
    return raycaster.DownloadDepth(*device);
  };
  view();
  stand_in::TakeCounts();
  EXPECT_GT(view().at(120, 90), 0);
  const Counts counts = stand_in::TakeCounts();
  EXPECT_EQ(counts.driver_allocations, 0u);
  EXPECT_EQ(counts.waits, 1u);
}

}  // namespace
}  // namespace voxhub::gpu
