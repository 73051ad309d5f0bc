// Two servers of a cluster, of which one writes a map and the other follows it.
#include "gpu/cpu/cpu_device.h"
#include "server/frontend/local_mapper.h"
#include "server/frontend/localizer.h"
#include "server/service/map_registry.h"
#include "tests/server/camera_walk.h"
#include "tests/server/tile_reader.h"
#include "tests/storage/scratch_postgres.h"
#include "tools/evaluation/measures.h"

namespace voxhub {
namespace {

class Replication : public ::testing::Test {
 protected:
  static Eigen::Isometry3d Round(double yaw) {
    return Looking({-0.5 * std::cos(yaw), -0.4 * std::sin(yaw), 1.4}, yaw, 0.25);
  }

  // In the world's frame.
  std::unique_ptr<LocalMapper> Visit(double from_yaw, int frame_count) {
    auto robot =
        std::make_unique<LocalMapper>(Must(writer_->BackendOf("hall", held_)),
                                      Must(held_->AddTrajectory("robot", walk_.sensors())));
    for (int i = 0; i < frame_count; ++i) {
      Frame frame = walk_.Next(Round(from_yaw + 0.04 * i));
      frame.map_T_camera = Round(from_yaw + 0.04 * i);
      EXPECT_OK(robot->AddFrame(frame));
    }
    EXPECT_OK(held_->writer().Flush());
    return robot;
  }

  static double AreaSeenBy(TileReader& reader) {
    reader.Pull();
    double area = 0;
    for (const auto& [id, tile] : reader.tiles) area += AreaOf(*tile.mesh);
    return area;
  }

  ScratchPostgres postgres_;
  const Resources resources_{[] { return gpu::MakeCpuDevice(); }};
  const std::unique_ptr<MapRegistry> writer_ =
      MapRegistry::InCluster(postgres_.Join("writer"), resources_);
  const std::unique_ptr<MapRegistry> other_ =
      MapRegistry::InCluster(postgres_.Join("other"), resources_);
  std::shared_ptr<Map> held_ = Must(writer_->AcquireOrCreate("hall", 0.03));
  CameraWalk walk_;
};

TEST_F(Replication, AReaderSeesWhatTheWriterHasAsSubmapsGrowEndAndMerge) {
  TileReader near(held_);
  TileReader far(Must(other_->Find("hall")));
  for (const double from_yaw : {0.0, 0.4}) {
    const auto robot = Visit(from_yaw, 60);
    ASSERT_OK(other_->Find("hall"));
    EXPECT_NEAR(AreaSeenBy(far) / AreaSeenBy(near), 1, 0.1);
    EXPECT_LT(PoseDistanceM(other_->RobotsElsewhere("hall").back().map_T_camera,
                            Round(from_yaw + 0.04 * 59)),
              1e-3);
    ASSERT_OK(robot->Finish());
    ASSERT_OK(other_->Find("hall"));
    EXPECT_EQ(AreaSeenBy(far), AreaSeenBy(near));
    const std::vector<TrajectorySummary> trajectories =
        Must(Must(other_->Find("hall"))->Describe()).trajectories;
    if (from_yaw > 0) {
      EXPECT_LT(2 * trajectories[1].keyframe_count, trajectories[0].keyframe_count);
    }
  }
  EXPECT_TRUE(other_->HeldMaps().empty());
}

TEST_F(Replication, ARobotLocalizesInPlacesThatCameAfterItsStartUntilTheMapIsDeleted) {
  const auto [map, database] = Must(other_->FindWithDatabase("hall"));
  Localizer robot(map, database, walk_.sensors());
  ASSERT_OK(Visit(0, 60)->Finish());
  ASSERT_OK(other_->Find("hall"));
  FramePose pose;
  for (int i = 0; i < 10; ++i) pose = Must(robot.AddFrame(walk_.Next(Round(1.6 + 0.04 * i))));
  EXPECT_EQ(pose.estimate.state, TrackingState::kTracking);
  EXPECT_LT(PoseDistanceM(pose.estimate.map_T_camera(), Round(1.96)), 0.03);

  ASSERT_OK(writer_->Delete("hall"));
  ASSERT_OK(writer_->Create("hall", 0.05));
  EXPECT_EQ(Must(other_->Find("hall"))->voxel_size_m(), 0.05);
  EXPECT_THAT(robot.AddFrame(walk_.Next(Round(2))), FailsWith("the map was deleted"));
}

TEST_F(Replication, AMapIsGivenUpOnlyWhenNobodyUsesIt) {
  ASSERT_OK(Visit(0, 3)->Finish());
  writer_->CloseIdle(absl::ZeroDuration());
  EXPECT_EQ(HolderIn(other_->Acquire("hall").status()), "writer");
  held_ = nullptr;
  writer_->CloseIdle(absl::Hours(1));
  EXPECT_EQ(HolderIn(other_->Acquire("hall").status()), "writer");
  writer_->CloseIdle(absl::ZeroDuration());
  EXPECT_EQ(Must(Must(other_->Acquire("hall"))->Describe()).trajectories.at(0).frame_count, 3u);
}

}  // namespace

}  // namespace voxhub
