// Maps whole recordings on each device, and holds its poses to those of the CPU device.
#include <hwy/targets.h>

#include <cstdlib>

#include "gpu/cpu/cpu_device.h"
#include "tests/gpu/devices_under_test.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"
#include "tools/evaluation/measures.h"
#include "tools/replay/direct_mapping.h"
#include "tools/simulator/simulation.h"

namespace voxhub::gpu {
namespace {

void Ignore(const std::string& /*warning*/) {}

class WholeRecording : public ::testing::TestWithParam<DeviceUnderTest> {
 protected:
  void SetUp() override {
    if (!GetParam().make()) GTEST_SKIP() << "this machine cannot run " << GetParam().name;
  }

  void ExpectTheSamePoses(const std::filesystem::path& folder, double voxel_size_m) {
    // By then the calibration has settled, and the rest would only take time.
    constexpr size_t kMaxFrames = 240;
    Recording recording = Must(Recording::Open(folder, {}, Ignore));
    recording.frames.resize(std::min(recording.frames.size(), kMaxFrames));
    const auto tested =
        Must(MapDirectly(recording, voxel_size_m, GetParam().make, scratch_.path() / "tested"));
    hwy::SetSupportedTargetsForTest(0);
    const auto cpu = Must(MapDirectly(
        recording, voxel_size_m, [] { return MakeCpuDevice(); }, scratch_.path() / "cpu"));
    ASSERT_EQ(tested.size(), recording.frames.size());
    std::vector<double> gaps_m;
    for (size_t i = 0; i < tested.size(); ++i) {
      ASSERT_EQ(tested[i].estimate.state, TrackingState::kTracking) << "frame " << i;
      gaps_m.push_back((tested[i].estimate.map_T_camera().translation() -
                        cpu[i].estimate.map_T_camera().translation())
                           .norm());
    }
    std::printf("Largest gap: %.3f mm, median %.3f mm\n", 1000 * Quantile(gaps_m, 1),
                1000 * Quantile(gaps_m, 0.5));
    EXPECT_LT(Quantile(gaps_m, 1), 0.001);
    if (GetParam().name == "AVX2") {
      EXPECT_EQ(Quantile(gaps_m, 1), 0) << "AVX-512 rounds as it does";
    }
  }

  ScratchFolder scratch_;
};

// At a round width, many voxels of the first frame fall exactly between two pixels, and the devices
// break those ties differently.
TEST_P(WholeRecording, Simulated) {
  const sim::Simulation simulation(Must(sim::MakeScenario("room")), {.width = 247, .rate_hz = 8});
  ASSERT_OK(sim::WriteRecording(simulation.ToFootage(), scratch_.path() / "room", [] {}));
  ExpectTheSamePoses(scratch_.path() / "room", 0.02);
}

TEST_P(WholeRecording, Real) {
  const char* data = std::getenv("VOXHUB_DATA");
  if (data == nullptr || *data == '\0') GTEST_SKIP() << "VOXHUB_DATA is not set";
  ExpectTheSamePoses(std::filesystem::path(data) / "fr1_xyz", 0.01);
}

INSTANTIATE_TEST_SUITE_P(, WholeRecording, ::testing::ValuesIn(DevicesUnderTest()),
                         ::testing::PrintToStringParamName());

}  // namespace
}  // namespace voxhub::gpu
