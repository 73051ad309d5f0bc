// Robots whose server goes away.
#include "absl/time/clock.h"
#include "client/dead_reckoner.h"
#include "server/geometry/se3.h"
#include "tests/client/client_fixture.h"
#include "tools/recording/nearest.h"
#include "tools/simulator/exact_frames.h"

namespace voxhub::client {
namespace {

class ClientResuming : public Client {
 protected:
  void Restart() {
    server_.reset();
    server_ = Must(Server::Start({.data_folder = folder_.path(), .listen = connection_.address()}));
  }

  bool AwaitWarning(const std::string& text) {
    return received_.Await([&] {
      return !received_.warnings.empty() &&
             received_.warnings.back().find(text) != std::string::npos;
    });
  }
  bool AwaitPoses(size_t count) {
    return received_.Await([&] { return received_.poses.size() == count; });
  }
};

TEST_F(ClientResuming, AnIdleRobotIsToldWhenItsLastFrameIsOnDisk) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  ASSERT_OK(Send(*robot, 0));
  for (int i = 0; i < 12'000 && robot->durable_frame() == 0; ++i)
    absl::SleepFor(absl::Milliseconds(10));
  EXPECT_EQ(robot->durable_frame(), 1u);
}

TEST_F(ClientResuming, AReplayWithRoomForOneFrameOutlastsRestarts) {
  RobotOptions options = Options(received_);
  options.buffer_bytes = 1;
  const auto robot = Must(Robot::Start(connection_, options));
  for (int i = 0; i < 8; ++i) {
    ASSERT_OK(Send(*robot, i));
    if (i % 3 == 1) Restart();
  }
  ASSERT_OK(robot->Finish());
  ASSERT_EQ(received_.poses.size(), 8u);
  for (uint64_t i = 0; i < 8; ++i) EXPECT_EQ(received_.poses[i].frame_number, i + 1);
  EXPECT_EQ(Must(connection_.DescribeMap("room")).trajectories.size(), 1u);
  EXPECT_EQ(Must(connection_.ReadTrajectory("room", robot->trajectory_id())).size(), 8u);
}

TEST_F(ClientResuming, ALiveRobotGoesOnByOdometryAndIsMappedAfterwards) {
  const sim::Simulation drive(Must(sim::MakeScenario("corridor")), {.width = 200, .rate_hz = 15});
  const Trajectory odometry = drive.Odometry();
  const Trajectory truth = drive.Truth();
  RobotOptions options = Options(received_);
  options.sensors = drive.sensors();
  options.pacing = Pacing::kLive;
  const auto robot = Must(Robot::Start(connection_, options));
  size_t odometry_sent = 0;
  size_t count = 0;
  const auto go = [&](int frames) {
    for (int i = 0; i < frames; ++i) {
      const sim::SimulatedFrame frame = drive.Frame(static_cast<int>(count));
      for (const StampedPose& sample : SamplesUntil(odometry, frame.stamp_ns, odometry_sent))
        ASSERT_OK(robot->SendOdometry({sample.stamp_ns, sample.pose}));
      const std::vector<uint8_t> rgb = PackRgb(frame.color);
      ASSERT_OK(
          robot->SendFrame({.stamp_ns = frame.stamp_ns, .depth = frame.depth.pixels, .rgb = rgb}));
      ASSERT_TRUE(AwaitPoses(++count));
    }
  };
  go(20);
  server_.reset();
  ASSERT_TRUE(AwaitWarning("trying to resume"));
  go(40);
  Restart();
  ASSERT_TRUE(AwaitWarning("resumed after frame 20"));
  for (int i = 0; i < 12'000 && robot->durable_frame() < 60; ++i)
    absl::SleepFor(absl::Milliseconds(10));
  go(10);
  ASSERT_OK(robot->Finish());

  for (size_t i = 1; i < count; ++i) {
    const FramePose& pose = received_.poses[i];
    EXPECT_EQ(pose.frame_number, i + 1);
    EXPECT_EQ(pose.offline, i >= 20 && i < 60);
    EXPECT_LT(PoseDistanceM(pose.map_T_camera, truth[i].pose), pose.offline ? 0.15 : 0.05) << i;
    EXPECT_LT(PoseDistanceM(received_.poses[i - 1].smooth_T_camera * truth[i - 1].pose.inverse() *
                                truth[i].pose,
                            pose.smooth_T_camera),
              0.015)
        << i;
  }
  EXPECT_GE(Must(connection_.ReadTrajectory("room", 1)).size(), 66u);
  EXPECT_TRUE(received_.dropped.empty());
}

TEST_F(ClientResuming, ARobotWithASpoolKeepsItsPlaceOverARestartAndIsMappedWithoutALink) {
  const sim::Simulation drive(Must(sim::MakeScenario("loop")), {.width = 200, .rate_hz = 5});
  const Trajectory odometry = drive.Odometry();
  const Trajectory truth = drive.Truth();
  const ScratchFolder spool;
  RobotOptions options = Options(received_);
  options.sensors = drive.sensors();
  options.pacing = Pacing::kLive;
  options.spool_folder = spool.path();
  const Connection lazy = Must(Connection::Open(connection_.address(), {.wait_for_server = false}));
  auto robot = Must(Robot::Start(lazy, options));
  size_t odometry_sent = 0;
  size_t count = 0;
  const auto go = [&](int frames) {
    for (int i = 0; i < frames; ++i) {
      const sim::SimulatedFrame frame = drive.Frame(static_cast<int>(count));
      for (const StampedPose& sample : SamplesUntil(odometry, frame.stamp_ns, odometry_sent))
        ASSERT_OK(robot->SendOdometry({sample.stamp_ns, sample.pose}));
      const std::vector<uint8_t> rgb = PackRgb(frame.color);
      ASSERT_OK(
          robot->SendFrame({.stamp_ns = frame.stamp_ns, .depth = frame.depth.pixels, .rgb = rgb}));
      ASSERT_TRUE(AwaitPoses(++count));
    }
  };
  const auto await_link = [&] {
    for (int i = 0; i < 12'000 && !robot->link_status().connected; ++i)
      absl::SleepFor(absl::Milliseconds(10));
  };
  await_link();
  go(10);
  server_.reset();
  ASSERT_TRUE(AwaitWarning("trying to resume"));
  go(30);
  const Eigen::Isometry3d map_T_odom = robot->map_T_odom().value();
  robot.reset();

  robot = Must(Robot::Start(lazy, options));
  EXPECT_TRUE(robot->map_T_odom().value().isApprox(map_T_odom));
  EXPECT_GT(robot->link_status().spool_bytes, 0u);
  go(2);
  EXPECT_TRUE(received_.poses.back().offline);
  EXPECT_GT(received_.poses.back().frame_number, 42u);
  EXPECT_LT(PoseDistanceM(received_.poses.back().map_T_camera, truth[41].pose), 0.5);
  Restart();
  await_link();
  ASSERT_OK(robot->Finish());
  EXPECT_EQ(robot->trajectory_id(), 1u);
  EXPECT_EQ(robot->link_status().spool_bytes, 0u);
  EXPECT_EQ(Must(connection_.DescribeMap("room")).trajectories.at(1).component, 1u);
  const std::vector<TrajectoryPose> backlog = Must(connection_.ReadTrajectory("room", 2));
  EXPECT_GE(backlog.size(), 31u);
  for (const TrajectoryPose& pose : backlog)
    EXPECT_LT(PoseDistanceM(pose.map_T_camera, truth.at(pose.frame_number - 1).pose), 0.15);
}

TEST_F(ClientResuming, ARobotThatLocalizesIsFoundAgain) {
  MapFrames("room", 20);
  RobotOptions options = Options(received_);
  options.localize = true;
  const auto robot = Must(Robot::Start(connection_, options));
  for (int i = 0; i < 12; ++i) {
    ASSERT_OK(Send(*robot, i));
    if (i == 5) Restart();
  }
  ASSERT_OK(robot->Finish());
  ASSERT_EQ(received_.poses.size(), 12u);
  EXPECT_EQ(received_.poses.back().state, TrackingState::kTracking);
}

TEST_F(ClientResuming, ARobotWhoseMapIsGoneIsToldAndCreatesNone) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  server_.reset();
  std::filesystem::remove(folder_.path() / "room.voxhub");
  Restart();
  EXPECT_THAT(robot->Finish(), FailsWith("NOT_FOUND"));
  EXPECT_TRUE(Must(connection_.ListMaps()).empty());
}

TEST(DeadReckoner, BridgesAResetOfTheOdometryButNotItsEnd) {
  constexpr int64_t kSecond = 1'000'000'000;
  const Eigen::Isometry3d mount = Looking({0.2, 0, 1}, 0);
  const auto at = [](double x) { return Eigen::Isometry3d(Eigen::Translation3d(x, 0, 0)); };
  DeadReckoner reckoner({.base_T_camera = mount});
  reckoner.Add({0, at(10)});
  reckoner.Add({kSecond, at(11)});
  EXPECT_FALSE(reckoner.PoseAt(kSecond));
  reckoner.Anchor({.stamp_ns = kSecond / 2,
                   .map_T_camera = mount,
                   .smooth_T_camera = mount,
                   .covariance = Matrix6d::Zero()});
  reckoner.Add({.stamp_ns = kSecond + 1, .odom_T_base = at(0), .reset = true});
  reckoner.Add({2 * kSecond, at(1)});
  const FramePose pose = reckoner.PoseAt(2 * kSecond).value();
  EXPECT_TRUE(pose.map_T_camera.isApprox(at(1.5) * mount));
  EXPECT_TRUE(pose.map_T_odom.value().isApprox(at(0.5)));
  EXPECT_GT(pose.covariance(0, 0), 0);
  EXPECT_FALSE(reckoner.PoseAt(3 * kSecond));
}

}  // namespace

}  // namespace voxhub::client
