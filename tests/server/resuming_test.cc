// A robot that comes back to its own trajectory.
#include <random>
#include "server/frontend/arm/arm_variables.h"
#include "server/frontend/checkpoint.h"
#include "server/frontend/inertial/imu_factor.h"
#include "server/frontend/structure/manhattan_factor.h"
#include "server/frontend/wheel/odometry_factor.h"
#include "storage/byte_planes.h"
#include "storage/format_1.h"
#include "tests/server/camera_walk.h"
#include "tests/server/test_map.h"
#include "tools/evaluation/measures.h"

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
  resumed.Restore(first.Save());
  EXPECT_EQ(shift_after(resumed, Board(camera, 80, -6), 100), shift_px);
  EXPECT_NEAR(shift_after(resumed, Board(camera, 80, -6), 400), -6, 1);
}

// Returns a checkpoint as format 1 stored it, with random numbers and true rotations.
std::string Format1Checkpoint(std::mt19937& random, int cameras, int joints) {
  BytePlane plane;
  const auto numbers = [&](int count) {
    for (int i = 0; i < count; ++i) plane.PutWhole(std::normal_distribution<double>()(random));
  };
  const auto poses = [&](int count) {
    for (int i = 0; i < count; ++i) {
      const Eigen::Isometry3d pose =
          Looking({1.0 * i, 2, 3}, static_cast<double>(random() % 6), 0.2);
      plane.PutWhole(Eigen::Matrix<double, 3, 4>(pose.affine()));
    }
  };
  plane.PutWhole(uint64_t{1} + random());
  plane.PutWhole(int64_t{77});
  poses(4);
  numbers(6 + 12 + 2 * 36 + 2);
  for (const int byte : {1, 0, 1, cameras}) plane.Put(byte);
  for (int i = 0; i < cameras; ++i) {
    plane.PutWhole(std::array<int32_t, 2>{5, i});
    plane.PutWhole(std::array<float, 4>{600, 1.02f, 3, -4});
  }
  plane.Put(joints > 0 ? 1 : 0);
  if (joints == 0) return plane.bytes();
  for (const int byte : {joints, joints / 2}) plane.Put(byte);
  poses(1);
  numbers(1 + 3 * joints + joints / 2);
  return plane.bytes();
}

TEST(Checkpoint, ConvertsEveryNumberOfFormat1AndRefusesAnotherLength) {
  std::mt19937 random(10);
  for (int round = 0; round < 50; ++round) {
    const int cameras = 1 + round % 3;
    const int joints = round % 5;
    std::string old = Format1Checkpoint(random, cameras, joints);
    const auto number_at = [&old](size_t index) {
      double number = 0;
      std::memcpy(&number, &old[16 + 8 * index], 8);
      return number;
    };
    const std::string bytes = Must(UpgradeCheckpoint(old));
    const Checkpoint checkpoint = Must(DecodeCheckpoint(bytes));
    const Tracker::State& tracker = checkpoint.front_end.tracker;
    EXPECT_EQ(tracker.stamp_ns, 77);
    EXPECT_EQ(tracker.values.pose(BodyPose(0)).translation(), Eigen::Vector3d(1, 2, 3));
    EXPECT_EQ(tracker.local_T_smooth(1, 0), number_at(37));
    EXPECT_EQ(tracker.velocity[5], number_at(53));
    EXPECT_EQ(tracker.values.vector(kGyroscopeBias)[0], number_at(54));
    EXPECT_EQ(tracker.values.vector(kAccelerometerBias)[2], number_at(59));
    EXPECT_EQ(tracker.values.vector(kOdometryCalibration)[3], number_at(63));
    EXPECT_EQ(tracker.values.scalar(kOdometryTimeOffset), number_at(64));
    EXPECT_EQ(tracker.values.scalar(kManhattanHeading), number_at(65));
    EXPECT_EQ(checkpoint.covariance(1, 0), number_at(67));
    EXPECT_EQ(checkpoint.constraints.since_last(0, 0), number_at(102));
    EXPECT_EQ(tracker.tilt_sigma_rad, number_at(138));
    EXPECT_EQ(checkpoint.constraints.floor_height_m, number_at(139));
    EXPECT_TRUE(checkpoint.constraints.broken);
    EXPECT_EQ(tracker.models.at("manhattan"), (std::vector<double>{1, 0}));
    EXPECT_EQ(checkpoint.front_end.registrations.at(cameras - 1).shift_y_px, -4);
    EXPECT_EQ(tracker.values.contains(kLinkFromCamera), joints > 0);
    if (joints > 0) {
      EXPECT_EQ(tracker.values.vector(JointPositions(0)).size(), joints);
    }
    EXPECT_EQ(EncodeCheckpoint(checkpoint), bytes);
    EXPECT_EQ(Must(UpgradeCheckpoint(bytes)), bytes);

    EXPECT_THAT(DecodeCheckpoint(bytes.substr(0, random() % (bytes.size() - 11))),
                FailsWith("damaged checkpoint"));
    old.resize(round % 2 == 0 ? random() % old.size() : old.size() + 1);
    EXPECT_THAT(UpgradeCheckpoint(old), FailsWith("damaged checkpoint"));
  }
}

}  // namespace

}  // namespace voxhub
