// These tests run refinements beside robots, and keep a map's keyframes in bounds.
#include "absl/time/clock.h"
#include "proto/codecs/decode.h"
#include "server/backend/maintenance/masking.h"
#include "server/sensors/reference_view.h"
#include "tests/server/camera_walk.h"
#include "tests/server/test_map.h"

namespace voxhub {
namespace {

class Refining : public ::testing::Test, public TestMap {
 protected:
  void Walk(LocalMapper& robot, int count) {
    for (int i = 0; i < count; ++i) {
      const auto step = static_cast<double>(walk_.count);
      const Estimate estimate =
          Must(robot.AddFrame(walk_.Next(Looking({0.01 * step, 0, 1.4}, 0.03 * step, 0.3))))
              .estimate;
      ASSERT_EQ(estimate.state, TrackingState::kTracking);
    }
  }

  std::vector<ConstraintRecord> Stored(ConstraintKind kind) {
    EXPECT_OK(map->writer().Flush());
    std::vector<ConstraintRecord> constraints = Must(map->store().ReadGraph()).constraints;
    std::erase_if(constraints, [kind](const ConstraintRecord& c) { return c.id.kind != kind; });
    return constraints;
  }

  CameraWalk walk_;
};

TEST_F(Refining, ARobotResumesAndMapsWhileARefinementIsHeldUp) {
  auto robot = NewRobot(walk_.sensors());
  Walk(*robot, 20);
  robot->Close(/*broken=*/true);
  ASSERT_OK(robot->Finish());
  // The refinement asks between its steps. If it held a lock that robots need, this would hang.
  int asked_count = 0;
  const auto drive = [&] {
    if (++asked_count % 4 != 0 || asked_count > 12) return false;
    robot = std::make_unique<LocalMapper>(backend, kFirstTrajectory);
    EXPECT_OK(robot->Resume(walk_.count));
    Walk(*robot, 10);
    robot->Close(/*broken=*/true);
    EXPECT_OK(robot->Finish());
    return false;
  };
  ASSERT_OK(backend->Refine(drive));
  EXPECT_EQ(walk_.count, 50);
  EXPECT_GT(Must(backend->Refine([] { return false; })).round_count, 0) << "it has new frames";
  EXPECT_EQ(Must(backend->Refine([] { return false; })).round_count, 0);
}

TEST_F(Refining, OneThatIsCancelledAtAnyStepLeavesTheWorkToTheNext) {
  const auto robot = NewRobot(walk_.sensors());
  Walk(*robot, 20);
  ASSERT_OK(robot->Finish());
  const std::vector<ConstraintRecord> odometry = Stored(ConstraintKind::kOdometry);
  int cancelled_count = 0;
  for (int steps = 0;; steps += 3, ++cancelled_count) {
    int left = steps;
    const absl::Status status = backend->Refine([&left] { return left-- <= 0; }).status();
    if (status.ok()) break;
    ASSERT_TRUE(absl::IsCancelled(status)) << status;
  }
  EXPECT_GT(cancelled_count, 2);
  EXPECT_FALSE(Stored(ConstraintKind::kBundle).empty());
  EXPECT_TRUE(std::ranges::equal(
      odometry, Stored(ConstraintKind::kOdometry), [](const auto& a, const auto& b) {
        return a.from_T_to.matrix() == b.from_T_to.matrix() && a.information == b.information;
      }));
}

TEST_F(Refining, ALiveRobotsMapIsRefinedWhenItIsIdle) {
  LocalMapper robot(backend, Must(map->AddTrajectory("robot", walk_.sensors())), {}, Pacing::kLive,
                    nullptr, {.backend = {.idle_refinement_s = 0.05}});
  Walk(robot, 20);
  // Only a hang takes this long.
  const absl::Time deadline = absl::Now() + absl::Minutes(2);
  while (Stored(ConstraintKind::kBundle).empty() && absl::Now() < deadline)
    absl::SleepFor(absl::Milliseconds(20));
  EXPECT_FALSE(Stored(ConstraintKind::kBundle).empty());
  Walk(robot, 5);
  ASSERT_OK(robot.Finish());
}

TEST_F(Refining, AKeyframeKeepsAnUnstoredMaskHoweverManyOthersAreMasked) {
  constexpr uint64_t kCount = 300;
  walk_.camera = {80, 60, 70, 70, 39.5, 29.5};
  const TrajectoryId trajectory = Must(map->AddTrajectory("robot", walk_.sensors()));
  const Frame frame = walk_.Next(Looking({0, 0, 1.4}, 0, 0.3));
  for (uint64_t number = 1; number <= kCount; ++number)
    map->writer().Add({.keyframes = {{{trajectory, number}, frame.depth}}});
  ASSERT_OK(map->writer().Flush());

  KeyframeLoader loader(map->MakeDevice(), map->voxel_size_m());
  ASSERT_OK(LoadKeyframe(*map, {{trajectory, 1}}, loader));
  gpu::FreeRangeImage free_range = FreeRangeOf(loader.DownloadLowRes());
  KeyframeMasker masker;
  MapChanges changes;
  const auto mask_half = [&](uint64_t number, bool upper) {
    std::vector<float>& ranges_m = free_range.range_m.pixels;
    for (size_t i = 0; i < ranges_m.size(); ++i)
      ranges_m[i] = (2 * i < ranges_m.size()) == upper ? 9 : 0;
    EXPECT_OK(masker.Mask(*map, loader, {{{trajectory, number}}}, free_range,
                          Eigen::Isometry3d::Identity(), trajectory, changes));
    return std::ranges::count(Must(DecodeMask(changes.dynamic_mask.back().dynamic_mask)).pixels,
                              UINT8_MAX);
  };
  const int64_t upper_count = mask_half(1, true);
  const int64_t lower_count = mask_half(2, false);
  for (uint64_t number = 3; number <= kCount; ++number) mask_half(number, true);
  EXPECT_GT(mask_half(1, false), 0.9 * static_cast<double>(upper_count + lower_count));
}

}  // namespace
}  // namespace voxhub
