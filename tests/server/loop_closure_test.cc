// Robots that come back, get lost, and meet.
#include "server/frontend/localizer.h"
#include "server/query/point_query.h"
#include "tests/server/camera_walk.h"
#include "tests/server/test_map.h"
#include "tests/server/tile_reader.h"
#include "tools/evaluation/measures.h"
#include "tools/replay/direct_mapping.h"
#include "tools/simulator/simulation.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// How far each vertex is from the scene.
void AddDistances(const gpu::Mesh& mesh, const Isometry3d& world_T_mesh, const sim::Scene& scene,
                  std::vector<double>& distances) {
  for (size_t i = 0; i < mesh.vertices.size(); i += 7) {
    distances.push_back(std::abs(scene.Distance(world_T_mesh * PositionOf(mesh.vertices[i]))));
  }
}

class LoopClosure : public ::testing::Test, public TestMap {
 protected:
  static Isometry3d Round(double yaw) {
    return Looking({-0.5 * std::cos(yaw), -0.4 * std::sin(yaw), 1.4}, yaw, 0.25);
  }

  // Turns in the room, and returns the last pose.
  FramePose Turn(LocalSlam& robot, double from_yaw, double to_yaw) {
    constexpr double kStep = 0.04;
    const auto steps = static_cast<int>(std::lround((to_yaw - from_yaw) / kStep));
    FramePose pose;
    for (int i = 0; i <= steps; ++i)
      pose = Must(robot.AddFrame(walk_.Next(Round(from_yaw + i * kStep))));
    return pose;
  }

  // The map's frame is the world's.
  std::unique_ptr<LocalMapper> FirstRobot(double to_yaw) {
    auto robot = NewRobot(walk_.sensors());
    Frame frame = walk_.Next(Round(0));
    frame.map_T_camera = Round(0);
    EXPECT_OK(robot->AddFrame(frame));
    Turn(*robot, 0, to_yaw);
    return robot;
  }

  static double GapM(const FramePose& pose, double yaw) {
    return PoseDistanceM(pose.estimate.map_T_camera(), Round(yaw));
  }

  CameraWalk walk_;
};

TEST_F(LoopClosure, AKidnappedRobotFindsItselfAgainEvenAtRest) {
  const auto robot = FirstRobot(2.4);
  FramePose pose;
  for (int i = 0; i < 90; ++i) pose = Must(robot->AddFrame(walk_.Next(Round(0.4))));
  EXPECT_EQ(pose.estimate.state, TrackingState::kTracking);
  EXPECT_LT(GapM(pose, 0.4), 0.03);
}

TEST_F(LoopClosure, ARobotInAReopenedMapIsApartUntilItSeesAKnownPlace) {
  ASSERT_OK(FirstRobot(1.6)->Finish());
  Reopen();
  walk_.camera = {320, 200, 230, 230, 159.5, 99.5};
  const auto robot = NewRobot(walk_.sensors());
  EXPECT_EQ(Turn(*robot, -3.2, -1.8).component, TrajectoryId{2});

  EXPECT_EQ(map->FindSubmaps().size(), 1u);
  EXPECT_EQ(map->FindSubmaps({.component = TrajectoryId{2}}).at(0).id, SubmapId{2});

  const FramePose pose = Turn(*robot, -1.8, 1);
  EXPECT_EQ(pose.component, kFirstTrajectory);
  EXPECT_LT(GapM(pose, 1), 0.03);
  ASSERT_OK(robot->Finish());
  const auto [first, map_T_submap] = Must(map->ReadPoses({TrajectoryId{2}, 0}, 1)).at(0);
  EXPECT_LT(PoseDistanceM(map_T_submap * first.submap_T_camera, Round(-3.2)), 0.05);
}

TEST_F(LoopClosure, ARobotThatSawNothingDoesNotHideTheNext) {
  ASSERT_OK(NewRobot(walk_.sensors())->Finish());
  Turn(*NewRobot(walk_.sensors()), 0, 0.1);
  EXPECT_GT(AreaOf(Surface()), 1);
}

TEST_F(LoopClosure, ASecondVisitLeavesOnlyWhatIsNewAndReadersFollow) {
  ASSERT_OK(FirstRobot(2.4)->Finish());
  const double first_area = AreaOf(Surface());
  TileReader reader(map);
  const auto robot = NewRobot(walk_.sensors());
  Turn(*robot, 0.4, 3.2);
  reader.Pull();
  ASSERT_EQ(reader.map_T_submaps.size(), 2u);
  const double area = AreaOf(Surface());
  ASSERT_GT(area, 1.1 * first_area);
  ASSERT_OK(robot->Finish());

  const auto second_tiled_area = [&reader] {
    double sum = 0;
    for (const auto& [id, tile] : reader.tiles)
      sum += id.submap == SubmapId{2} ? AreaOf(*tile.mesh) : 0;
    return sum;
  };
  const double tiled_area = second_tiled_area();
  reader.Pull();
  EXPECT_LT(second_tiled_area(), 0.7 * tiled_area);
  EXPECT_NEAR(AreaOf(Surface()), area, 0.05 * area);
  const MapDescription description = Must(map->Describe());
  EXPECT_EQ(description.trajectories[1].frame_count, 71u);
  EXPECT_LT(2 * description.trajectories[1].keyframe_count,
            description.trajectories[0].keyframe_count);
  for (const auto& [pose, map_T_submap] : Must(map->ReadPoses({TrajectoryId{2}, 0}, 100))) {
    const auto step = static_cast<double>(pose.frame.number - 63);
    EXPECT_LT(PoseDistanceM(map_T_submap * pose.submap_T_camera, Round(0.4 + 0.04 * step)), 0.03);
  }
}

TEST_F(LoopClosure, ARearCameraRecognisesAPlaceThatTheFirstCannotSee) {
  ASSERT_OK(FirstRobot(1)->Finish());
  const Isometry3d first_T_rear(Eigen::AngleAxisd(M_PI, Eigen::Vector3d::UnitY()));
  Sensors sensors = walk_.sensors();
  sensors.others.push_back(walk_.sensors());
  sensors.others.back().base_T_camera = first_T_rear;
  const auto robot = NewRobot(sensors);
  FramePose pose;
  for (int i = 0; i < 40; ++i) {
    Frame rear = walk_.Next(Round(0.2 + 0.015 * i));
    --walk_.count;
    Frame frame = walk_.Next(Round(0.2 + 0.015 * i) * first_T_rear.inverse());
    frame.others = {{1, frame.stamp_ns, std::move(rear.depth), std::move(rear.color)}};
    pose = Must(robot->AddFrame(frame));
  }
  EXPECT_EQ(pose.component, kFirstTrajectory);
  EXPECT_LT(PoseDistanceM(pose.estimate.map_T_camera() * first_T_rear, Round(0.2 + 0.015 * 39)),
            0.03);
}

TEST_F(LoopClosure, ALocalizerIsLostUntilItKnowsThePlaceAndRecoversFromAKidnap) {
  ASSERT_OK(FirstRobot(2.4)->Finish());
  Localizer robot(map, {backend, &backend->database()}, walk_.sensors());
  const FramePose unplaced = Turn(robot, -2, -1.6);
  EXPECT_EQ(unplaced.estimate.state, TrackingState::kLost);
  EXPECT_EQ(unplaced.component, TrajectoryId{});
  for (const double yaw : {1.6, 0.0}) {
    const FramePose pose = Turn(robot, yaw, yaw + 0.6);
    EXPECT_EQ(pose.estimate.state, TrackingState::kTracking);
    EXPECT_EQ(pose.component, kFirstTrajectory);
    EXPECT_LT(GapM(pose, yaw + 0.6), 0.03);
  }
}

TEST_F(LoopClosure, ADepthOnlyRobotIsFoundIfItStartsNearWhereTheMapDid) {
  walk_.has_color = false;
  auto first = NewRobot(walk_.sensors());
  Turn(*first, 0, 1.2);
  ASSERT_OK(first->Finish());
  const FramePose pose = Turn(*NewRobot(walk_.sensors()), 0.08, 1);
  EXPECT_EQ(pose.component, kFirstTrajectory);
  EXPECT_LT(PoseDistanceM(Round(0) * pose.estimate.map_T_camera(), Round(1)), 0.03);
}

TEST_F(LoopClosure, ALoopOfFiftyMetresLeavesOneTrueSurface) {
  const sim::Simulation simulation(Must(sim::MakeScenario("loop-blind")),
                                   {.width = 240, .rate_hz = 8});
  ASSERT_OK(sim::WriteRecording(simulation.ToFootage(), folder.path() / "loop", [] {}));
  const Recording recording =
      Must(Recording::Open(folder.path() / "loop", {}, [](const std::string&) {}));
  const Trajectory truth = simulation.Truth();
  const auto robot = NewRobot(SensorsOf(recording));
  for (const auto& [stamp_ns, pose] : recording.odom_T_base)
    robot->front_end().AddSample(OdometrySample{stamp_ns, pose});
  TileReader reader(map);
  std::vector<double> live_errors;
  double worst_smooth_step_m = 0;
  Isometry3d smooth = truth[0].pose;
  for (size_t i = 0; i < truth.size(); ++i) {
    const Estimate estimate = Must(robot->AddFrame(Must(FrameAsReceived(recording, i)))).estimate;
    live_errors.push_back(
        (estimate.map_T_camera().translation() - truth[i].pose.translation()).norm());
    if (estimate.state == TrackingState::kTracking) {
      worst_smooth_step_m =
          std::max(worst_smooth_step_m,
                   (estimate.smooth_T_camera.translation() - smooth.translation()).norm());
    }
    smooth = estimate.smooth_T_camera;
    if (i == truth.size() * 3 / 4) reader.Pull();
  }
  std::printf("Live error: at most %.1f cm, at the end %.1f cm\n", 100 * Quantile(live_errors, 1),
              100 * live_errors.back());
  EXPECT_GT(Quantile(live_errors, 1), 0.1);
  EXPECT_LT(live_errors.back(), 0.03);
  EXPECT_LT(worst_smooth_step_m, 0.2) << "it drives 0.13 m a frame";
  ASSERT_OK(robot->Finish());
  ASSERT_OK(backend->Refine([] { return false; }));

  // Each submap by itself, so that no averaging hides a wall that stands twice.
  reader.Pull();
  std::map<SubmapId, std::vector<double>> by_submap;
  for (const auto& [id, tile] : reader.tiles) {
    if (id.level == 0)
      AddDistances(*tile.mesh, reader.map_T_submaps.at(id.submap), simulation.scene(),
                   by_submap[id.submap]);
  }
  for (const auto& [id, distances] : by_submap)
    EXPECT_LT(Quantile(distances, 0.9), 0.05) << static_cast<int>(id);
  std::vector<double> distances;
  AddDistances(Surface(), Isometry3d::Identity(), simulation.scene(), distances);
  std::printf("95%% of the mesh is within %.1f cm\n", 100 * Quantile(distances, 0.95));
  EXPECT_LT(Quantile(distances, 0.95), 0.05);

  // The part of the way that was mapped while the pose was far off is where it belongs, for
  // planners too.
  std::vector<Eigen::Vector3d> points;
  for (size_t i = 0; i < truth.size(); ++i) {
    if (live_errors[i] > 0.1) points.emplace_back(truth[i].pose * Eigen::Vector3d(0.5, 0, 1.5));
  }
  const std::vector<PointAnswer> answers = Must(QueryPoints(*map, {}, points, 5));
  std::vector<double> errors;
  for (size_t i = 0; i < points.size(); ++i) {
    if (answers[i].occupancy == Occupancy::kFree)
      errors.push_back(std::abs(answers[i].distance_m - simulation.scene().Distance(points[i])));
  }
  EXPECT_GT(errors.size(), 10u);
  EXPECT_LT(Quantile(errors, 0.9), 0.1);
}

}  // namespace
}  // namespace voxhub
