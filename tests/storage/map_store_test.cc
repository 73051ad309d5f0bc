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

constexpr FrameId kKeyframe{kTrajectory, 7};

MapChanges SomeChanges() {
  const Eigen::Isometry3d pose = Looking({1, 2, 3}, 0.4, 0.5);
  const LinkRecord loop{{LinkKind::kLoop, NodeId::Of(kSubmap), NodeId::Of(kKeyframe)},
                        pose,
                        gpu::Matrix6d::Constant(3),
                        Trust::kAccepted};
  return {
      .trajectories =
          {{kTrajectory, "Zoë's", {kOddCamera, 5000, pose.inverse()}, kTrajectory, pose}},
      .submaps = {{kSubmap, kTrajectory, pose * pose}},
      .poses = {{{kTrajectory, 1}, -5, kSubmap, pose, TrackingState::kLost},
                {kKeyframe, 1305031102160407001, kSubmap, pose}},
      .keyframes = {{kKeyframe, {Encoding::kDepthUint16, 0, 0, {"a\0b", 3}}, {}, {.x = {2, 3, 4}}}},
      .features = {{kKeyframe, "corners"}},
      .grids = {{kSubmap, 0, std::string(100'000, 'x')}},
      .links = {{loop.id, loop}}};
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
  EXPECT_EQ(Must(store->ReadPoses({kTrajectory, 0}, 1)).at(0).pose.state, TrackingState::kLost);
  EXPECT_EQ(Must(store->ReadPoses({kTrajectory, 1}, 9)).at(0).pose.stamp_ns, 1305031102160407001);
  EXPECT_EQ(Must(store->ReadKeyframePoses()).at(0).frame, kKeyframe);
  EXPECT_EQ(Must(store->ReadSubmapPoses(kSubmap)).size(), 2u);
  const KeyframeRecord keyframe = Must(store->ReadKeyframe(kKeyframe));
  EXPECT_EQ(keyframe.depth.data, stored.keyframes[0].depth.data);
  EXPECT_EQ(keyframe.depth.width, kOddCamera.width);
  EXPECT_EQ(keyframe.color.encoding, Encoding::kNone);
  EXPECT_EQ(keyframe.color_from_depth.x.z, 4);
  EXPECT_EQ(Must(store->ReadGrids(kSubmap)).at(0).vdb, stored.grids[0].vdb);
  EXPECT_EQ(trajectory.record.map_T_origin.matrix(), stored.trajectories[0].map_T_origin.matrix());
  EXPECT_EQ(Must(store->ReadFeatures()).at(0).features, "corners");
  const LinkRecord link = Must(store->ReadLinks()).at(0);
  EXPECT_EQ(link.from_T_to.matrix(), stored.links.at(link.id).value().from_T_to.matrix());
  EXPECT_EQ(link.information, gpu::Matrix6d::Constant(3));
  EXPECT_EQ(Must(store->CountLoops()), 1u);
}

TEST_F(MapFile, ShrinksByWhatIsRemovedAndKeepsItsPoses) {
  const auto store = Must(OpenMapFile(path_, Access::kWrite));
  const auto size = std::filesystem::file_size(path_);
  ASSERT_OK(store->Commit({.links = {{SomeChanges().links.begin()->first, std::nullopt}},
                           .removed_keyframes = {kKeyframe},
                           .removed_submaps = {kSubmap}}));
  EXPECT_LT(std::filesystem::file_size(path_), size - 90'000);
  EXPECT_TRUE(Must(store->ReadLinks()).empty());
  EXPECT_TRUE(Must(store->ReadFeatures()).empty());
  const TrajectorySummary trajectory = Must(store->ReadTrajectories()).at(0);
  EXPECT_EQ(trajectory.keyframe_count, 0u);
  EXPECT_EQ(trajectory.frame_count, 2u);
}

TEST_F(MapFile, TakesAllOfACommitOrNone) {
  const auto store = Must(OpenMapFile(path_, Access::kWrite));
  EXPECT_THAT(store->Commit(
                  {.submaps = {{SubmapId{2}, kTrajectory}}, .keyframes = SomeChanges().keyframes}),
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
