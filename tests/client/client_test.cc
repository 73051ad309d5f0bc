// The client library against a real server, over loopback.
#include <future>
#include <map>
#include <set>

#include "proto/codecs/jpeg.h"
#include "tests/client/client_fixture.h"
#include "tools/evaluation/measures.h"
#include "voxhub/tile_watch.h"

namespace voxhub::client {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

TEST_F(Client, ARobotGetsPosesViewsAndTheTilesAroundItWhileItStreams) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  const Eigen::AlignedBox3d around(Eigen::Vector3d::Constant(-2), Eigen::Vector3d::Constant(2));
  const auto watch =
      Must(TileWatch::Start(connection_, "room", around, received_.Into(received_.updates)));
  const auto tile_count = [this] {
    std::set<TileId> tiles;
    for (const TileUpdate& update : received_.updates) {
      for (const Tile& tile : update.tiles) tiles.insert(tile.id);
    }
    return tiles.size();
  };
  for (int i = 0; i < 10; ++i) ASSERT_OK(Send(*robot, i));
  ASSERT_OK(Send(*robot, 10,
                 [](Frame& frame) { frame.view = {.color = true, .depth_units_per_m = 5000}; }));
  size_t early_tiles = 0;
  ASSERT_TRUE(received_.Await([&] {
    return received_.poses.size() == 11 && (early_tiles = tile_count()) > 0 &&
           received_.updates.back().caught_up;
  }));

  const FramePose pose = received_.poses.back();
  const sim::SimulatedFrame seen = simulation_.Frame(10);
  std::vector<double> errors_m;
  for (size_t i = 0; i < seen.depth.pixels.size(); ++i) {
    const int rendered = pose.view.value().depth[i];
    if (rendered > 0 && seen.depth.pixels[i] > 0)
      errors_m.push_back(std::abs(rendered - seen.depth.pixels[i]) / 5000.0);
  }
  EXPECT_GT(errors_m.size(), 0.8 * seen.depth.pixels.size());
  EXPECT_LT(Quantile(errors_m, 0.5), 0.015);  // The camera's own noise is 1 cm there.
  EXPECT_EQ(pose.view->rgb.size(), 3 * seen.depth.pixels.size());
  EXPECT_GT(pose.covariance.diagonal().minCoeff(), 0);

  for (int i = 11; i < 70; ++i) ASSERT_OK(Send(*robot, i));
  EXPECT_TRUE(received_.Await([&] { return tile_count() > early_tiles + 3; }));
  ASSERT_OK(robot->Finish());
  ASSERT_OK(watch->Finish());
  EXPECT_EQ(robot->durable_frame(), 70u);

  const Eigen::Isometry3d world_T_map =
      simulation_.Truth()[0].pose * received_.poses[0].map_T_camera.inverse();
  std::map<uint32_t, Eigen::Isometry3d> map_T_submap;
  std::vector<double> distances_m;
  for (const TileUpdate& update : received_.updates) {
    for (const SubmapPose& submap : update.submaps)
      map_T_submap[submap.submap] = submap.map_T_submap;
    for (const Tile& tile : update.tiles) {
      const Eigen::Vector3d vertex =
          map_T_submap.at(tile.id.submap) * tile.vertices[0].cast<double>();
      EXPECT_LT(around.exteriorDistance(vertex), 1.2);  // A tile's diagonal.
      distances_m.push_back(std::abs(simulation_.scene().Distance(world_T_map * vertex)));
    }
  }
  EXPECT_LT(Quantile(distances_m, 0.8), 0.015);
}

TEST_F(Client, AWatchFollowsItsRegion) {
  MapFrames("room", 3);
  const Eigen::AlignedBox3d nowhere(Eigen::Vector3d::Constant(50), Eigen::Vector3d::Constant(51));
  const auto watch =
      Must(TileWatch::Start(connection_, "room", {}, received_.Into(received_.updates)));
  ASSERT_TRUE(received_.Await(
      [this] { return !received_.updates.empty() && received_.updates.back().caught_up; }));
  watch->SetRegion(nowhere);
  ASSERT_OK(watch->Finish());
  size_t sent = 0;
  for (const TileUpdate& update : received_.updates) sent += update.tiles.size();
  EXPECT_GT(sent, 10u);
  EXPECT_EQ(received_.updates.back().removed_tiles.size(), sent);
}

TEST_F(Client, RobotsOnSeveralMapsAtOnceGetThePosesThatEachWouldAlone) {
  const std::vector<FramePose> alone = MapFrames("alone", 20);
  std::vector<std::future<std::vector<FramePose>>> robots;
  for (const char* map : {"a", "a", "b"}) {
    robots.push_back(std::async(std::launch::async, [this, map] { return MapFrames(map, 20); }));
  }
  // Those that share a map close loops with each other, which moves all but the smooth pose.
  for (auto& robot : std::span(robots).first(2)) {
    EXPECT_EQ(robot.get().at(19).smooth_T_camera.matrix(), alone.at(19).smooth_T_camera.matrix());
  }
  EXPECT_EQ(robots[2].get().at(19).map_T_camera.matrix(), alone.at(19).map_T_camera.matrix());
  EXPECT_THAT(Must(connection_.ListMaps()), ElementsAre("a", "alone", "b"));
  EXPECT_EQ(Must(connection_.DescribeMap("a")).trajectories.size(), 2u);
  EXPECT_TRUE(Must(connection_.ReadTrajectory("b", 1))
                  .at(19)
                  .map_T_camera.isApprox(alone[19].map_T_camera));
}

TEST_F(Client, ABadFrameIsNamedAndTheStreamGoesOn) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  const int64_t first_stamp_ns = simulation_.Frame(0).stamp_ns;
  const std::string small_jpeg = EncodeJpeg(Image<Rgb>(8, 8)).data;
  const Eigen::Isometry3d nan_pose(Eigen::Translation3d(NAN, 0, 0));
  ASSERT_OK(Send(*robot, 0));
  ASSERT_OK(Send(*robot, 1, [&](Frame& f) { f.stamp_ns = first_stamp_ns; }));
  ASSERT_OK(Send(*robot, 1, [&](Frame& f) { f.stamp_ns = first_stamp_ns - 1'000'000'000; }));
  ASSERT_OK(Send(*robot, 1, [&](Frame& f) { f.map_T_camera = nan_pose; }));
  ASSERT_OK(Send(*robot, 1, [&](Frame& f) { f.rgb = {}, f.jpeg = small_jpeg; }));
  EXPECT_THAT(Send(*robot, 1, [](Frame& f) { f.depth = f.depth.first(9); }),
              FailsWith("a camera of 200x150 needs"));
  ASSERT_OK(robot->SendOdometry({0, nan_pose}));
  ASSERT_OK(Send(*robot, 1));
  ASSERT_OK(robot->Finish());

  std::vector<std::string> reasons;
  for (const DroppedFrame& frame : received_.dropped) {
    EXPECT_EQ(frame.cause, DroppedFrame::Cause::kRefused);
    reasons.push_back(frame.reason);
  }
  EXPECT_THAT(reasons,
              ElementsAre(HasSubstr("repeats"), HasSubstr("goes back by 1 s"), HasSubstr("NaN"),
                          HasSubstr("is 8x8 but the camera is 200x150")));
  EXPECT_THAT(received_.warnings, ElementsAre(HasSubstr("NaN")));
  ASSERT_EQ(received_.poses.size(), 2u);
  EXPECT_EQ(received_.poses[1].frame_number, 6u);
  EXPECT_EQ(received_.poses[1].state, TrackingState::kTracking);
  EXPECT_THAT(Send(*robot, 2), FailsWith("the stream is finished"));
}

TEST_F(Client, EachBadSampleIsNamed) {
  using Covariance = Eigen::Matrix<double, 6, 6>;
  const auto warning_for = [this](bool mounted, const std::function<absl::Status(Robot&)>& send) {
    Received received;
    RobotOptions options = Options(received);
    options.sensors.base_T_camera.reset();
    if (mounted)
      options.sensors.camera_T_imu = options.sensors.base_T_camera = Eigen::Isometry3d::Identity();
    const auto robot = Must(Robot::Start(connection_, options));
    EXPECT_TRUE(send(*robot).ok());
    EXPECT_TRUE(robot->Finish().ok());
    return received.warnings.empty() ? "" : received.warnings.front();
  };
  const auto odometry = [&](const OdometrySample& sample, bool mounted = true) {
    return warning_for(mounted, [&](Robot& robot) { return robot.SendOdometry(sample); });
  };
  const auto imu = [&](const ImuSample& sample, bool mounted = true) {
    return warning_for(mounted, [&](Robot& robot) { return robot.SendImu(sample); });
  };
  Eigen::Isometry3d stretched = Eigen::Isometry3d::Identity();
  stretched.linear() *= 2;
  Covariance lopsided = Covariance::Identity();
  lopsided(0, 1) = 0.5;
  const Covariance planar =
      Eigen::Matrix<double, 6, 1>(1e-8, 1e-8, 1e6, 1e6, 1e6, 1e-8).asDiagonal();

  EXPECT_EQ(odometry({.motion_covariance = planar}), "");
  EXPECT_THAT(odometry({}, false), HasSubstr("needs base_T_camera"));
  EXPECT_THAT(odometry({.odom_T_base = stretched}), HasSubstr("unit quaternion"));
  EXPECT_THAT(odometry({.motion_covariance = lopsided}), HasSubstr("not symmetric"));
  for (const Covariance& bad :
       {Covariance::Zero().eval(), Covariance::Ones().eval(), Covariance(-planar)}) {
    EXPECT_THAT(odometry({.motion_covariance = bad}), HasSubstr("not positive definite"));
  }
  EXPECT_EQ(imu({}), "");
  EXPECT_THAT(imu({}, false), HasSubstr("needs camera_T_imu"));
  EXPECT_THAT(imu({.angular_velocity = {NAN, 0, 0}}), HasSubstr("NaN"));
}

TEST_F(Client, TheSensorModelIsCheckedAndStored) {
  RobotOptions options = Options(received_);
  options.sensors.kind = CameraKind::kTimeOfFlight;
  options.sensors.noise = DepthNoise{-1, 0.001};
  EXPECT_THAT(Robot::Start(connection_, options).status(), FailsWith("depth noise"));
  options.sensors.noise.reset();
  options.sensors.base_T_camera.reset();
  options.assumptions.wheeled = true;
  EXPECT_THAT(Robot::Start(connection_, options).status(), FailsWith("needs base_T_camera"));
  options.assumptions.wheeled = false;
  const auto robot = Must(Robot::Start(connection_, options));
  ASSERT_OK(Send(*robot, 0));
  ASSERT_OK(robot->Finish());
  const Sensors stored = Must(connection_.DescribeMap(options.map)).trajectories.at(0).sensors;
  EXPECT_EQ(stored.kind, CameraKind::kTimeOfFlight);
  EXPECT_NEAR(stored.noise.value().floor_m, 0.004, 1e-6);
}

TEST_F(Client, FloatDepthWithHolesOfEveryKindIsTracked) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  const float holes[] = {0, NAN, INFINITY, 65535};
  for (int i = 0; i < 5; ++i) {
    const sim::SimulatedFrame frame = simulation_.Frame(i);
    std::vector<float> depth_m(frame.depth.pixels.size());
    for (size_t p = 0; p < depth_m.size(); ++p) {
      depth_m[p] = i == 0 || p % 200 < 40 ? holes[p % 4] : frame.depth.pixels[p] / 5000.0f;
    }
    ASSERT_OK(robot->SendFrame({.stamp_ns = frame.stamp_ns, .depth_m = depth_m}));
  }
  ASSERT_OK(robot->Finish());
  EXPECT_EQ(received_.poses.at(0).state, TrackingState::kOdometryOnly);
  EXPECT_EQ(received_.poses.at(4).state, TrackingState::kTracking);
  const Trajectory truth = simulation_.Truth();
  const Eigen::Isometry3d moved =
      received_.poses[1].map_T_camera.inverse() * received_.poses[4].map_T_camera;
  EXPECT_LT((moved.inverse() * truth[1].pose.inverse() * truth[4].pose).translation().norm(), 0.01);
}

TEST_F(Client, ALiveRobotHearsOfEveryFrameAndItsNewestIsNeverSkipped) {
  RobotOptions options = Options(received_);
  options.pacing = Pacing::kLive;
  const auto robot = Must(Robot::Start(connection_, options));
  const sim::SimulatedFrame frames[] = {simulation_.Frame(0), simulation_.Frame(1)};
  for (int i = 0; i < 500; ++i) {
    ASSERT_OK(
        robot->SendFrame({.stamp_ns = i * 30'000'000LL, .depth = frames[i % 2].depth.pixels}));
  }
  ASSERT_OK(robot->Finish());
  std::set<uint64_t> answered;
  for (const FramePose& pose : received_.poses) answered.insert(pose.frame_number);
  for (const DroppedFrame& frame : received_.dropped) {
    EXPECT_EQ(frame.cause, DroppedFrame::Cause::kSkipped);
    EXPECT_TRUE(answered.insert(frame.frame_number).second);
  }
  EXPECT_EQ(answered.size(), 500u);
  EXPECT_EQ(received_.poses.back().frame_number, 500u);
}

TEST_F(Client, AStreamThatCannotOpenSaysWhyAndCreatesNoMap) {
  const auto start = [this](const std::function<void(RobotOptions&)>& edit) {
    RobotOptions options = Options(received_);
    edit(options);
    return Robot::Start(connection_, options).status();
  };
  EXPECT_THAT(start([](RobotOptions& o) { o.map = "../up"; }), FailsWith("is no map name"));
  EXPECT_THAT(start([](RobotOptions& o) { o.sensors.camera.fx = NAN; }), FailsWith("focal length"));
  EXPECT_THAT(start([](RobotOptions& o) { o.sensors.depth_units_per_m = 0.001; }),
              FailsWith("1000 for millimetres"));
  EXPECT_THAT(start([](RobotOptions& o) { o.voxel_size_m = 2; }),
              FailsWith("must be 0.002 to 0.5"));
  EXPECT_THAT(Must(connection_.ListMaps()), ::testing::IsEmpty());
  MapFrames("room", 1);
  EXPECT_THAT(start([](RobotOptions& o) { o.voxel_size_m = 0.05; }),
              FailsWith("has voxels of 0.02"));
}

TEST_F(Client, EveryReaderIsToldOfAnUnknownMap) {
  MapFrames("room", 1);
  const auto not_found = FailsWith("NOT_FOUND: map 'attic' not found; the server has room");
  EXPECT_THAT(connection_.DescribeMap("attic"), not_found);
  EXPECT_THAT(connection_.RenderView("attic", Eigen::Isometry3d::Identity()), not_found);
  EXPECT_THAT(connection_.ReadTrajectory("attic", 1), not_found);
  EXPECT_THAT(connection_.Export("attic", "ply", {}), not_found);
  EXPECT_THAT(connection_.QueryPoints("attic", {}), not_found);
  EXPECT_THAT(connection_.ReadSlice("attic"), not_found);
  EXPECT_THAT(connection_.DeleteMap("attic"), not_found);
  EXPECT_THAT(TileWatch::Start(connection_, "attic", {}, [](const TileUpdate&) {}), not_found);
  EXPECT_THAT(connection_.ReadTrajectory("room", 9), FailsWith("no trajectory 9"));
}

TEST_F(Client, AServerThatStopsKeepsWhatItMappedAndItsRobotIsTold) {
  RobotOptions options = Options(received_);
  options.patience = std::chrono::milliseconds(200);
  const auto robot = Must(Robot::Start(connection_, options));
  const auto watch = Must(TileWatch::Start(connection_, "room", {}, [](const TileUpdate&) {}));
  for (int i = 0; i < 3; ++i) ASSERT_OK(Send(*robot, i));
  ASSERT_TRUE(received_.Await([this] { return received_.poses.size() == 3; }));
  const std::string address = server_->address();
  server_.reset();
  EXPECT_THAT(robot->Finish(), FailsWith("lost the server at " + address));
  EXPECT_EQ(robot->durable_frame(), 3u);
  EXPECT_THAT(watch->Finish(), FailsWith("lost the server"));
  EXPECT_THAT(Connection::Open(address, {std::chrono::milliseconds(200)}),
              FailsWith("cannot reach a server at " + address));

  server_ = Must(Server::Start({.data_folder = folder_.path()}));
  const MapDescription map = Must(Must(Connection::Open(server_->address())).DescribeMap("room"));
  EXPECT_EQ(map.trajectories.at(0).frame_count, 3u);
  EXPECT_FALSE(map.bounds.isEmpty());
}

}  // namespace
}  // namespace voxhub::client
