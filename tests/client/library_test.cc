// Creating, copying, asking and deleting maps.
#include <sstream>
#include "tests/client/client_fixture.h"
#include "voxhub/tile_watch.h"

namespace voxhub::client {
namespace {

using ::testing::ElementsAre;

class Library : public Client {
 protected:
  std::string Copy(const std::string& map) {
    std::string file;
    EXPECT_OK(connection_.Export(map, "voxhub",
                                 [&file](const std::string& /*extension*/, std::string_view piece) {
                                   file += piece;
                                   return absl::OkStatus();
                                 }));
    return file;
  }

  absl::Status Import(const std::string& map, const std::string& file) {
    std::istringstream stream(file);
    return connection_.ImportMap(map, stream);
  }

  std::vector<std::string> Files() const {
    std::vector<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator(folder_.path()))
      names.push_back(entry.path().filename());
    return names;
  }
};

TEST_F(Library, AnEmptyMapAnswersAndItsNameIsTaken) {
  ASSERT_OK(connection_.CreateMap("hall", 0.05));
  EXPECT_THAT(connection_.CreateMap("hall"), FailsWith("ALREADY_EXISTS"));
  EXPECT_THAT(connection_.CreateMap("../hall"), FailsWith("is no map name"));
  EXPECT_THAT(connection_.CreateMap("attic", 0), FailsWith("voxel size"));
  EXPECT_EQ(Must(connection_.DescribeMap("hall")).voxel_size_m, 0.05);
  EXPECT_EQ(
      Must(connection_.QueryPoints("hall", std::vector{Eigen::Vector3d(1, 2, 3)})).at(0).occupancy,
      Occupancy::kUnknown);
  EXPECT_EQ(Must(connection_.ReadSlice("hall")).width, 0);
  EXPECT_THAT(Files(), ElementsAre("hall.voxhub"));
}

TEST_F(Library, AMapIsDeletedOnlyOnceItsRobotsAreGoneAndItsWatchersAreTold) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  const auto watch = Must(TileWatch::Start(connection_, "room", {}, [](const TileUpdate&) {}));
  ASSERT_OK(Send(*robot, 0));
  EXPECT_THAT(connection_.DeleteMap("room"), FailsWith("robots are streaming"));
  ASSERT_OK(robot->Finish());
  ASSERT_OK(connection_.DeleteMap("room"));
  EXPECT_TRUE(Files().empty());
  watch->SetRegion({Eigen::Vector3d::Zero(), Eigen::Vector3d::Ones()});
  EXPECT_THAT(watch->Finish(), FailsWith("deleted"));
  MapFrames("room", 2);
  EXPECT_EQ(Must(connection_.DescribeMap("room")).trajectories.size(), 1u);
}

TEST_F(Library, ACopyOfALiveMapIsWholeAndADamagedOneLeavesNothing) {
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  for (int i = 0; i < 30; ++i) ASSERT_OK(Send(*robot, i));
  const std::string copy = Copy("room");
  ASSERT_OK(robot->Finish());
  EXPECT_THAT(Import("cut", copy.substr(0, copy.size() - 5000)), FailsWith("truncated"));
  EXPECT_THAT(Import("text", "no map"), FailsWith("not a voxhub map"));
  EXPECT_THAT(Import("room", copy), FailsWith("ALREADY_EXISTS"));
  EXPECT_THAT(Files(), ElementsAre("room.voxhub"));

  ASSERT_OK(Import("twin", copy));
  const std::vector<TrajectoryPose> poses = Must(connection_.ReadTrajectory("twin", 1));
  ASSERT_FALSE(poses.empty());
  EXPECT_EQ(poses.back().frame_number, poses.size());
  const Eigen::Vector3d ahead = poses.back().map_T_camera * Eigen::Vector3d(0, 0, 0.7);
  EXPECT_EQ(Must(connection_.QueryPoints("twin", {&ahead, 1})).at(0).occupancy, Occupancy::kFree);
}

TEST_F(Library, ARobotMasksWhatItKnowsAndIsToldWhatMoves) {
  const Camera camera = simulation_.sensors().camera;
  std::vector<uint8_t> left_half(static_cast<size_t>(camera.width) * camera.height);
  for (size_t i = 0; i < left_half.size(); ++i) left_half[i] = i % camera.width < 100 ? 1 : 0;
  const auto robot = Must(Robot::Start(connection_, Options(received_)));
  for (int i = 0; i < 3; ++i) {
    std::vector<uint16_t> depth;
    ASSERT_OK(Send(*robot, 0, [&](Frame& frame) {
      depth.assign(frame.depth.begin(), frame.depth.end());
      depth[0] = i;  // Or it would be a repeat.
      // A board comes into the lowest fifth of the view.
      if (i == 2) std::fill(depth.end() - std::ssize(depth) / 5, depth.end(), 3000);
      frame = {
          .stamp_ns = i * 100'000'000L, .depth = depth, .mask = left_half, .wants_movers = i > 0};
    }));
  }
  EXPECT_THAT(Send(*robot, 9,
                   [&](Frame& frame) {
                     frame.mask = {left_half.data(), 7};
                   }),
              FailsWith("the mask has 7 values"));
  ASSERT_OK(robot->Finish());
  const std::vector<FramePose>& poses = received_.poses;
  EXPECT_FALSE(poses.at(0).movers);
  EXPECT_EQ(poses.at(1).moving_share, 0);
  EXPECT_NEAR(poses.at(2).moving_share, 0.2, 0.04);
  const Movers& movers = poses.at(2).movers.value();
  EXPECT_EQ(movers.cells.back(), 255);
  EXPECT_EQ(movers.cells.at(movers.width - 1), 0);
  const View view = Must(connection_.RenderView("room", poses[0].map_T_camera));
  const size_t middle = view.depth.size() / 2;
  EXPECT_EQ(view.depth[middle + 50], 0);
  EXPECT_GT(view.depth[middle + 150], 0);
}

TEST_F(Library, QueriesOfAnySizeAreAnsweredAndBadOnesNamed) {
  MapFrames("room", 3);
  std::vector<Eigen::Vector3d> points(100'001, Eigen::Vector3d(0.7, 0, -0.1));
  const std::vector<PointAnswer> answers =
      Must(connection_.QueryPoints("room", points, {.max_distance_m = 0.2}));
  ASSERT_EQ(answers.size(), points.size());
  EXPECT_EQ(answers.back().occupancy, Occupancy::kFree);
  points[1].y() = NAN;
  EXPECT_THAT(connection_.QueryPoints("room", points), FailsWith("point 2 is not finite"));
  points[1] = {0, 0, 2e7};
  EXPECT_THAT(connection_.QueryPoints("room", points), FailsWith("point 2 is over 10,000 km"));
  EXPECT_THAT(connection_.QueryPoints("room", {}, {.max_distance_m = NAN}), FailsWith("0.1 to 50"));
  EXPECT_THAT(connection_.ReadSlice("room", {.band = {1, 0}}), FailsWith("the lower first"));
  EXPECT_THAT(connection_.ReadSlice("room", {.component = 9}), FailsWith("no trajectory 9"));
  const auto refuse = [](const std::string& /*extension*/, std::string_view /*piece*/) {
    return absl::DataLossError("no room");
  };
  EXPECT_THAT(connection_.Export("room", "ply", refuse), FailsWith("no room"));
}

}  // namespace

}  // namespace voxhub::client
