

#include "storage/map_file.h"
#include "storage/sqlite_database.h"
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
          {{kTrajectory, "Zoë's", {kOddCamera, 5000, pose.inverse()}, kTrajectory, pose, "stream"}},
      .submaps = {{kSubmap, kTrajectory, pose * pose}},
      .poses = {{{kTrajectory, 1}, -5, kSubmap, pose, TrackingState::kLost},
                {kKeyframe, 1305031102160407001, kSubmap, pose}},
      .keyframes = {{kKeyframe,
                     {Encoding::kDepthUint16, kOddCamera.width, 1, {"a\0b", 3}},
                     {},
                     {.x = {2, 3, 4}},
                     {{2, pose, {.data = "rear"}}},
                     {.data = "hand"},
                     {.data = "replaced"}}},
      .movers = {{kKeyframe, 0, {.data = "cat"}}, {kKeyframe, 2, {.data = "dog"}}},
      .features = {{kKeyframe, "corners"}},
      .grids = {{kSubmap, {"", std::string(100'000, 'x')}}},
      .bookmarks = {{kTrajectory, "page 7"}},
      .links = {{loop.id, loop}}};
}

class MapFile : public ::testing::Test {
 protected:
  MapFile() {
    EXPECT_OK(CreateMapFile(path_, 0.03));
    EXPECT_OK(Must(OpenMapFile(path_, Access::kWrite))->Commit(SomeChanges()));
  }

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
  EXPECT_EQ(Must(store->ReadKeyframePoses(kSubmap)).at(0).frame, kKeyframe);
  EXPECT_EQ(Must(store->ReadSubmapPoses(kSubmap)).size(), 2u);
  const KeyframeRecord keyframe = Must(store->ReadKeyframe(kKeyframe));
  EXPECT_EQ(keyframe.depth.data, stored.keyframes[0].depth.data);
  EXPECT_EQ(keyframe.depth.width, kOddCamera.width);
  EXPECT_EQ(keyframe.color.encoding, Encoding::kNone);
  EXPECT_EQ(keyframe.color_from_depth.x.z, 4);
  EXPECT_EQ(keyframe.mask.data, "hand");
  EXPECT_EQ(keyframe.movers.data, "cat");
  EXPECT_EQ(keyframe.others.at(0).movers.data, "dog");
  EXPECT_EQ(keyframe.others.at(0).camera, 2u);
  EXPECT_EQ(keyframe.others.at(0).depth.data, "rear");
  EXPECT_EQ(keyframe.others.at(0).first_T_camera.matrix(),
            stored.keyframes[0].others[0].first_T_camera.matrix());
  EXPECT_EQ(Must(store->ReadGrid(kSubmap, kVoxelsPart)), stored.grids[0].parts[kVoxelsPart]);
  EXPECT_EQ(Must(store->ReadBookmark(kTrajectory)), "page 7");
  EXPECT_EQ(trajectory.record.stream_id, "stream");
  EXPECT_EQ(trajectory.record.map_T_origin.matrix(), stored.trajectories[0].map_T_origin.matrix());
  EXPECT_EQ(Must(store->ReadFeatures(kKeyframe)), "corners");
  const LinkRecord link = Must(store->ReadGraph()).links.at(0);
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
  EXPECT_TRUE(Must(store->ReadGraph()).links.empty());
  EXPECT_THAT(store->ReadFeatures(kKeyframe), FailsWith("NOT_FOUND"));
  const TrajectorySummary trajectory = Must(store->ReadTrajectories()).at(0);
  EXPECT_EQ(trajectory.keyframe_count, 0u);
  EXPECT_EQ(trajectory.frame_count, 2u);
}

TEST_F(MapFile, TakesAllOfACommitOrNone) {
  const auto store = Must(OpenMapFile(path_, Access::kWrite));
  ASSERT_OK(Must(SqliteDatabase::Open(path_)).RunScript("DROP TABLE links"));
  EXPECT_THAT(
      store->Commit({.submaps = {{SubmapId{2}, kTrajectory}}, .links = SomeChanges().links}),
      FailsWith("no such table"));
  EXPECT_EQ(Must(store->ReadSubmaps()).size(), 1u);
}

TEST_F(MapFile, IsNotWrittenByAReaderOrCreatedOver) {
  EXPECT_THAT(Must(OpenMapFile(path_, Access::kRead))->Commit({.submaps = {{SubmapId{2}}}}),
              FailsWith("readonly"));
  EXPECT_THAT(CreateMapFile(path_, 0.02), FailsWith("ALREADY_EXISTS"));
  EXPECT_THAT(OpenMapFile(folder_.path() / "b.voxhub", Access::kWrite), FailsWith("NOT_FOUND"));
}

TEST_F(MapFile, OfANewerVersionIsRefused) {
  ASSERT_OK(Must(SqliteDatabase::Open(path_)).RunScript("PRAGMA user_version = 99"));
  ExpectRefusedAndUntouched("format version 99");
}

TEST_F(MapFile, ThatIsCutShortIsRefused) {
  for (const size_t size : {std::filesystem::file_size(path_) - 1, size_t{50'000}, size_t{200}}) {
    std::filesystem::resize_file(path_, size);
    ExpectRefusedAndUntouched("truncated or damaged");
  }
}

TEST_F(MapFile, ThatIsSomethingElseIsRefused) {
  for (const char* content : {"", "ply\nformat ascii 1.0\n"}) {
    ASSERT_OK(WriteFile(path_, content));
    ExpectRefusedAndUntouched("not a voxhub map");
  }
}

TEST_F(MapFile, HasOneWriterOrManyReaders) {
  {
    const auto writer = Must(OpenMapFile(path_, Access::kWrite));
    ExpectRefusedAndUntouched("in use");
    EXPECT_THAT(OpenMapFile(path_, Access::kRead), FailsWith("in use"));
  }
  const auto reader = Must(OpenMapFile(path_, Access::kRead));
  EXPECT_OK(OpenMapFile(path_, Access::kRead));
  ExpectRefusedAndUntouched("in use");
}

TEST_F(MapFile, NoticesOneWrongBitInABlob) {
  std::string bytes = Must(ReadFile(path_));
  for (const char* content : {"xxxxxxxx", "corners", "page 7"}) bytes[bytes.rfind(content)] ^= 1;
  bytes[bytes.rfind(std::string("a\0b", 3))] ^= 1;
  ASSERT_OK(WriteFile(path_, bytes));
  const auto store = Must(OpenMapFile(path_, Access::kRead));
  EXPECT_THAT(store->ReadGrid(kSubmap, kVoxelsPart), FailsWith("damaged grid"));
  EXPECT_THAT(store->ReadFeatures(kKeyframe), FailsWith("DATA_LOSS"));
  EXPECT_THAT(store->ReadBookmark(kTrajectory), FailsWith("DATA_LOSS"));
  EXPECT_THAT(store->ReadKeyframe(kKeyframe), FailsWith("damaged keyframe"));
}

TEST(DraftFile, IsClearedAwayOnlyOnceItsMakerIsGone) {
  const ScratchFolder folder;
  const DraftFile draft = Must(DraftFile::Create(folder.path()));
  const std::filesystem::path abandoned = draft.path().string() + "0";
  ASSERT_OK(WriteFile(abandoned, "half a map"));
  DraftFile::RemoveAbandoned(folder.path());
  EXPECT_TRUE(std::filesystem::exists(draft.path()));
  EXPECT_FALSE(std::filesystem::exists(abandoned));
}

}  // namespace
}  // namespace voxhub
