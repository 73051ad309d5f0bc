// A robot that comes back to its own trajectory.
#include <random>
#include "server/frontend/checkpoint.h"
#include "tests/measures.h"
#include "tests/server/camera_walk.h"
#include "tests/server/test_map.h"

namespace voxhub {
namespace {

class Resuming : public ::testing::Test, public TestMap {
 protected:
  static Eigen::Isometry3d Truth(uint64_t number) {
    const auto i = static_cast<double>(number - 1);
    return Looking({0.01 * i, 0, 1.4}, 0.02 * i, 0.3);
  }

  FramePose Add(uint64_t number) {
    walk_.count = static_cast<int64_t>(number) - 1;
    Frame frame = walk_.Next(Truth(number));
    if (number == 1) frame.map_T_camera = Truth(1);
    return Must(robot_->AddFrame(frame));
  }

  LocalMapper::Resumption Resume(uint64_t answered_frame) {
    robot_ = std::make_unique<LocalMapper>(backend, kFirstTrajectory);
    return Must(robot_->Resume(answered_frame));
  }

  CameraWalk walk_;
  std::unique_ptr<LocalMapper> robot_ = NewRobot(walk_.sensors());
};

TEST_F(Resuming, GoesOnWithNoJumpAfterACrashAndAfterABrokenLink) {
  uint64_t number = 0;
  for (const bool crash : {true, false, true}) {
    FramePose last;
    for (int i = 0; i < 15; ++i) last = Add(++number);
    if (!crash) {
      robot_->Close(/*broken=*/true);
      ASSERT_OK(robot_->Finish());
    }
    robot_.reset();
    if (crash) Reopen();

    const auto [last_frame, missed] = Resume(number - 2);
    EXPECT_EQ(last_frame, number);
    EXPECT_EQ(robot_->DurableFrame(), number);
    ASSERT_EQ(missed.size(), 2u);
    EXPECT_LT(PoseDistanceM(missed[0].estimate.map_T_camera(), Truth(number - 1)), 0.015);
    EXPECT_LT(PoseDistanceM(missed[1].estimate.smooth_T_camera, last.estimate.smooth_T_camera),
              1e-6);
    walk_.count = static_cast<int64_t>(number) - 1;
    EXPECT_THAT(robot_->AddFrame(walk_.Next(Truth(number))), FailsWith("does not follow"));

    const Estimate next = Add(++number).estimate;
    EXPECT_EQ(next.state, TrackingState::kTracking);
    const Eigen::Isometry3d step = Truth(number - 1).inverse() * Truth(number);
    EXPECT_LT(PoseDistanceM(last.estimate.map_T_camera() * step, next.map_T_camera()), 0.008);
    EXPECT_LT(PoseDistanceM(last.estimate.smooth_T_camera * step, next.smooth_T_camera), 0.008);
  }
  ASSERT_OK(robot_->Finish());
  ASSERT_OK(backend->Refine([] { return false; }));
  const std::vector<PlacedPose> poses = Must(map->ReadPoses({kFirstTrajectory, 0}, 100));
  EXPECT_EQ(poses.size(), number);
  for (const auto& [pose, map_T_submap] : poses)
    EXPECT_LT(PoseDistanceM(map_T_submap * pose.submap_T_camera, Truth(pose.frame.number)), 0.02);
}

TEST_F(Resuming, AStreamThatHadNoFrameStartsAfresh) {
  robot_.reset();
  Reopen();
  EXPECT_EQ(Resume(0).last_frame, 0u);
  Add(1);
  EXPECT_LT(PoseDistanceM(Add(2).estimate.map_T_camera(), Truth(2)), 0.008);
}

// A board in front of a wall, whose colour is `shift_px` to the right of its depth.
FrameImages Board(const gpu::Camera& camera, int side_px, int shift_px) {
  FrameImages images{{camera.width, camera.height}, {camera.width, camera.height}};
  const auto on_board = [&](int x, int y) {
    return std::abs(x - camera.width / 2) + std::abs(y - camera.height / 2) < side_px;
  };
  for (int y = 0; y < camera.height; ++y) {
    for (int x = 0; x < camera.width; ++x) {
      images.depth_m.at(x, y) = on_board(x, y) ? 1 : 2;
      images.color.at(x, y) = on_board(x - shift_px, y) ? Rgb{200, 200, 200} : Rgb{40, 40, 40};
    }
  }
  return images;
}

TEST(ColorRegistration, IsNotSwayedByAFewOutlinesAndKeepsItsChoiceWhenResumed) {
  const gpu::Camera camera{.width = 320, .height = 240, .cx = 160, .cy = 120};
  const auto shift_after = [](ColorRegistration& registration, const FrameImages& images, int n) {
    while (--n > 0) registration.Register(images.depth_m, images.color);
    return registration.Register(images.depth_m, images.color).x.z;
  };
  ColorRegistration first(camera);
  EXPECT_EQ(shift_after(first, Board(camera, 25, 6), 6), 0);
  const float shift_px = shift_after(first, Board(camera, 80, 6), 400);
  EXPECT_NEAR(shift_px, 6, 1);

  ColorRegistration resumed(camera);
  resumed.Resume(first.Save());
  EXPECT_EQ(shift_after(resumed, Board(camera, 80, -6), 100), shift_px);
  EXPECT_NEAR(shift_after(resumed, Board(camera, 80, -6), 400), -6, 1);
}

TEST(Checkpoint, KeepsEveryNumberAndRefusesAnotherLength) {
  const size_t flags_end = 16 + 8 * (4 * 12 + 6 + 12 + 2 * 36 + 2) + 3;
  std::mt19937 random(10);
  for (int round = 0; round < 50; ++round) {
    const size_t cameras = 1 + round % 3;
    const size_t arm = flags_end + 1 + 24 * cameras;
    const size_t joints = round % 5;
    const size_t pairs = joints / 2;
    const size_t size = arm + 1 + (joints > 0 ? 2 + 8 * (13 + 3 * joints + pairs) : 0);
    // Small bytes make finite numbers, and flags.
    std::string bytes(size, 1);
    for (size_t i = 1; i < size; ++i)
      bytes[i] = static_cast<char>(random() % (i + 3 >= flags_end && i < flags_end ? 2 : 100));
    bytes[flags_end] = static_cast<char>(cameras);
    bytes[arm] = joints > 0 ? 1 : 0;
    if (joints > 0)
      bytes.replace(arm + 1, 2, {static_cast<char>(joints), static_cast<char>(pairs)});
    EXPECT_EQ(EncodeCheckpoint(Must(DecodeCheckpoint(bytes))), bytes);
    bytes.resize(round % 2 == 0 ? random() % size : size + 1);
    EXPECT_THAT(DecodeCheckpoint(bytes), FailsWith("damaged bookmark"));
  }
}

}  // namespace

}  // namespace voxhub
