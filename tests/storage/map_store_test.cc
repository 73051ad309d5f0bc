#include <random>

#include "storage/sqlite_database.h"
#include "storage/sqlite_map_store.h"
#include "storage/vdb_codec.h"
#include "tests/exact_frames.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

constexpr TrajectoryId kTrajectory{1};
constexpr SubmapId kSubmap{1};

MapChanges SomeChanges() {
  const Eigen::Isometry3d pose = Looking({1, 2, 3}, 0.4, 0.5);
  return {.trajectories = {{kTrajectory, "Zoë's", {kOddCamera, 5000, pose.inverse()}}},
          .submaps = {{kSubmap, kTrajectory, pose * pose}},
          .poses = {{kTrajectory, 1, -5, kSubmap, pose, TrackingState::kLost},
                    {kTrajectory, 7, 1305031102160407001, kSubmap, pose}},
          .keyframes =
              {{kTrajectory, 7, {Encoding::kDepthUint16, 0, 0, {"a\0b", 3}}, {}, {.x = {2, 3, 4}}}},
          .grids = {{kSubmap, 0, std::string(100'000, 'x')}}};
}

class MapFile : public ::testing::Test {
 protected:
  MapFile() { EXPECT_OK(Must(CreateMapFile(path_, 0.03))->Commit(SomeChanges())); }

  void ExpectRefusedAndUntouched(const std::string& reason) {
    const std::string before = Must(ReadFile(path_));
    EXPECT_THAT(OpenMapFile(path_, Access::kWrite), FailsWith(reason));
    EXPECT_EQ(Must(ReadFile(path_)), before);
  }

  ScratchFolder folder_;
  std::filesystem::path path_ = folder_.path() / "a.voxhub";
};

TEST_F(MapFile, ReopensWithAllThatWasCommitted) {
  const MapChanges stored = SomeChanges();
  const auto store = Must(OpenMapFile(path_, Access::kRead));
  EXPECT_EQ(store->voxel_size_m(), 0.03);
  const TrajectorySummary trajectory = Must(store->ReadTrajectories()).at(0);
  EXPECT_EQ(trajectory.record.robot, "Zoë's");
  EXPECT_EQ(trajectory.record.sensors.camera.cy, kOddCamera.cy);
  EXPECT_EQ(trajectory.record.sensors.base_T_camera.value().matrix(),
            stored.trajectories[0].sensors.base_T_camera->matrix());
  EXPECT_EQ(trajectory.frame_count, 2u);
  EXPECT_EQ(trajectory.keyframe_count, 1u);
  EXPECT_EQ(Must(store->ReadSubmaps()).at(0).map_T_submap.matrix(),
            stored.submaps[0].map_T_submap.matrix());
  EXPECT_EQ(Must(store->ReadPoses(kTrajectory, 0, 1)).at(0).state, TrackingState::kLost);
  EXPECT_EQ(Must(store->ReadPoses(kTrajectory, 1, 9)).at(0).stamp_ns, 1305031102160407001);
  EXPECT_EQ(Must(store->ReadKeyframePoses(kSubmap)).at(0).frame_number, 7u);
  const KeyframeRecord keyframe = Must(store->ReadKeyframe(kTrajectory, 7));
  EXPECT_EQ(keyframe.depth.data, stored.keyframes[0].depth.data);
  EXPECT_EQ(keyframe.depth.width, kOddCamera.width);
  EXPECT_EQ(keyframe.color.encoding, Encoding::kNone);
  EXPECT_EQ(keyframe.color_from_depth.x.z, 4);
  EXPECT_EQ(Must(store->ReadGrids(kSubmap)).at(0).vdb, stored.grids[0].vdb);
}

TEST_F(MapFile, TakesAllOfACommitOrNone) {
  const auto store = Must(OpenMapFile(path_, Access::kWrite));
  EXPECT_THAT(
      store->Commit({.submaps = {{SubmapId{2}, kTrajectory}}, .poses = SomeChanges().poses}),
      FailsWith("UNIQUE"));
  EXPECT_EQ(Must(store->ReadSubmaps()).size(), 1u);
}

TEST_F(MapFile, IsNotWrittenByAReaderOrCreatedOver) {
  EXPECT_THAT(Must(OpenMapFile(path_, Access::kRead))->Commit({.submaps = {{SubmapId{2}}}}),
              FailsWith("readonly"));
  EXPECT_THAT(CreateMapFile(path_, 0.02), FailsWith("ALREADY_EXISTS"));
  EXPECT_THAT(OpenMapFile(folder_.path() / "b.voxhub", Access::kWrite), FailsWith("NOT_FOUND"));
}

TEST_F(MapFile, OfANewerVersionIsRefused) {
  ASSERT_OK(Must(SqliteDatabase::Open(path_, false)).RunScript("PRAGMA user_version = 99"));
  ExpectRefusedAndUntouched("format version 99");
}

TEST_F(MapFile, ThatIsCutShortIsRefused) {
  std::filesystem::resize_file(path_, 50'000);
  ExpectRefusedAndUntouched("truncated or damaged");
}

TEST_F(MapFile, ThatIsSomethingElseIsRefused) {
  for (const char* content : {"", "ply\nformat ascii 1.0\n"}) {
    ASSERT_OK(WriteFile(path_, content));
    ExpectRefusedAndUntouched("not a voxhub map");
  }
}

TEST(VdbCodec, ReturnsEveryVoxelAndRefusesWhatIsCutShort) {
  std::mt19937 random(4);
  for (int round = 0; round < 20; ++round) {
    gpu::HostGrid grid{.voxel_size_m = 0.02f};
    for (int i = 0; i < round; ++i) {
      grid.leaves.push_back(gpu::KeyOf({8 + 200 * i, static_cast<int>(8 + random() % 4080), 4087}));
      const bool colored = random() % 3 != 0;
      for (int v = 0; v < gpu::kLeafVoxels; ++v) {
        grid.voxels.push_back(random() % 2 == 0 ? random() : 0);
        grid.colors.push_back(colored ? grid.voxels.back() >> 2 : 0);
      }
    }
    const std::string bytes = EncodeVdb(grid);
    const gpu::HostGrid decoded = Must(DecodeVdb(bytes));
    EXPECT_EQ(decoded.voxel_size_m, grid.voxel_size_m);
    ASSERT_THAT(decoded.leaves, ::testing::UnorderedElementsAreArray(grid.leaves));
    for (size_t v = 0; v < grid.voxels.size(); ++v) {
      const auto leaf = std::ranges::find(decoded.leaves, grid.leaves[v / gpu::kLeafVoxels]);
      const size_t at = (leaf - decoded.leaves.begin()) * gpu::kLeafVoxels + v % gpu::kLeafVoxels;
      ASSERT_EQ(decoded.voxels[at], grid.voxels[v]);
      ASSERT_EQ(decoded.colors[at], grid.colors[v]);
    }
    EXPECT_THAT(DecodeVdb(bytes.substr(0, random() % bytes.size())), FailsWith("DATA_LOSS"));
  }
}

}  // namespace
}  // namespace voxhub
