// The one suite that every store must pass.
#include <optional>

#include "storage/folder_catalog.h"
#include "storage/map_file.h"
#include "storage/postgres/connection.h"
#include "storage/sqlite/database.h"
#include "tests/status_matchers.h"
#include "tests/storage/scratch_postgres.h"
#include "tests/storage/some_changes.h"

namespace voxhub {
namespace {

using ::testing::ElementsAre;

void ExpectSomeChanges(MapStore& store) {
  const MapChanges stored = SomeChanges();
  EXPECT_EQ(store.voxel_size_m(), 0.03);
  const TrajectorySummary trajectory = Must(store.ReadTrajectories()).at(0);
  EXPECT_EQ(trajectory.record.robot, "Zoë's");
  EXPECT_EQ(trajectory.record.sensors.camera.cy, kOddCamera.cy);
  EXPECT_EQ(trajectory.record.sensors.base_T_camera.value().matrix(),
            stored.trajectories[0].sensors.base_T_camera->matrix());
  EXPECT_EQ(Must(store.ReadSensors(kTrajectory)).camera.cy, kOddCamera.cy);
  EXPECT_EQ(trajectory.frame_count, 2u);
  EXPECT_EQ(trajectory.keyframe_count, 1u);
  EXPECT_EQ(Must(store.ReadSubmaps()).at(0).map_T_submap.matrix(),
            stored.submaps[0].map_T_submap.matrix());
  EXPECT_EQ(Must(store.ReadPoses({kTrajectory, 0}, 1)).at(0).pose.state, TrackingState::kLost);
  EXPECT_EQ(Must(store.ReadPoses({kTrajectory, 1}, 9)).at(0).pose.stamp_ns, 1305031102160407001);
  EXPECT_EQ(Must(store.ReadKeyframePoses(kSubmap)).at(0).frame, kKeyframe);
  EXPECT_EQ(Must(store.ReadSubmapPoses(kSubmap)).size(), 2u);
  const KeyframeRecord keyframe = Must(store.ReadKeyframe(kKeyframe));
  EXPECT_EQ(keyframe.depth.data, stored.keyframes[0].depth.data);
  EXPECT_EQ(keyframe.depth.width, kOddCamera.width);
  EXPECT_EQ(keyframe.color.encoding, Encoding::kNone);
  EXPECT_EQ(keyframe.color_from_depth.x.z, 4);
  EXPECT_EQ(keyframe.mask.data, "hand");
  EXPECT_EQ(keyframe.dynamic_mask.data, "cat");
  EXPECT_EQ(keyframe.others.at(0).dynamic_mask.data, "dog");
  EXPECT_EQ(keyframe.others.at(0).camera, 2u);
  EXPECT_EQ(keyframe.others.at(0).depth.data, "rear");
  EXPECT_EQ(keyframe.others.at(0).first_T_camera.matrix(),
            stored.keyframes[0].others[0].first_T_camera.matrix());
  EXPECT_EQ(Must(store.ReadGrid(kSubmap, kVoxelsPart)), stored.grids[0].parts[kVoxelsPart]);
  EXPECT_EQ(Must(store.ReadCheckpoint(kTrajectory)), kSomeCheckpoint);
  EXPECT_EQ(trajectory.record.stream_id, "stream");
  EXPECT_EQ(trajectory.record.map_T_origin.matrix(), stored.trajectories[0].map_T_origin.matrix());
  EXPECT_EQ(Must(store.ReadFeatures(kKeyframe)), "corners");
  const ConstraintRecord constraint = Must(store.ReadGraph()).constraints.at(0);
  EXPECT_EQ(constraint.from_T_to.matrix(),
            stored.constraints.at(constraint.id).value().from_T_to.matrix());
  EXPECT_EQ(constraint.information, gpu::Matrix6d::Constant(3));
  EXPECT_EQ(Must(store.CountLoops({})), 1u);
}

// Has the map "a".
class AnyStore : public ::testing::TestWithParam<std::string> {
 protected:
  AnyStore() {
    if (GetParam() == "Postgres") postgres_.emplace();
    catalog_ = postgres_ ? postgres_->Join("test") : Must(OpenFolderCatalog(folder_.path()));
    EXPECT_OK(catalog_->Create("a", 0.03));
    EXPECT_OK(Must(catalog_->Open("a"))->Commit(SomeChanges()));
  }

  // Behind the back of any store.
  void Tamper(const std::string& sql) {
    if (postgres_) {
      EXPECT_OK(Must(postgres::Connection::Open(postgres_->url()))
                    ->RunScript("SET search_path = voxhub_map_1;" + sql));
    } else {
      EXPECT_OK(Must(SqliteDatabase::Open(folder_.path() / "a.voxhub")).RunScript(sql));
    }
  }

  ScratchFolder folder_;
  std::optional<ScratchPostgres> postgres_;
  std::unique_ptr<MapCatalog> catalog_;
};

TEST_P(AnyStore, ReopensWithAllThatWasCommittedHoweverOften) {
  ExpectSomeChanges(*Must(catalog_->Open("a")));
  const auto store = Must(catalog_->Open("a"));
  ASSERT_OK(store->Commit(SomeChanges()));
  ExpectSomeChanges(*store);
}

TEST_P(AnyStore, ReplacesAndRemovesRecordsAndKeepsItsPoses) {
  const auto store = Must(catalog_->Open("a"));
  TrajectoryRecord renamed = SomeChanges().trajectories.at(0);
  renamed.robot = std::string("'); DROP TABLE poses; ?\0\xff", 25);
  ASSERT_OK(
      store->Commit({.trajectories = {renamed},
                     .constraints = {{SomeChanges().constraints.begin()->first, std::nullopt}},
                     .removed_keyframes = {kKeyframe},
                     .removed_submaps = {kSubmap}}));
  EXPECT_THAT(store->ReadKeyframe(kKeyframe), FailsWith("NOT_FOUND"));
  EXPECT_THAT(store->ReadGrid(kSubmap, kVoxelsPart), FailsWith("NOT_FOUND"));
  EXPECT_TRUE(Must(store->ReadGraph()).constraints.empty());
  EXPECT_THAT(store->ReadFeatures(kKeyframe), FailsWith("NOT_FOUND"));
  const TrajectorySummary trajectory = Must(store->ReadTrajectories()).at(0);
  EXPECT_EQ(trajectory.keyframe_count, 0u);
  EXPECT_EQ(trajectory.frame_count, 2u);
  EXPECT_EQ(trajectory.record.robot, renamed.robot);
}

TEST_P(AnyStore, TakesAllOfACommitOrNoneAndNoticesDamage) {
  Tamper("DROP TABLE links; UPDATE bookmarks SET bookmark = 'page 8 and no checksum'");
  const auto store = Must(catalog_->Open("a"));
  EXPECT_THAT(store->Commit({.submaps = {{SubmapId{2}, kTrajectory}},
                             .constraints = SomeChanges().constraints}),
              FailsWith("links"));
  EXPECT_EQ(Must(store->ReadSubmaps()).size(), 1u);
  EXPECT_THAT(store->ReadCheckpoint(kTrajectory), FailsWith("DATA_LOSS"));
}

TEST_P(AnyStore, MovesAMapOutAndInByAFile) {
  TempFile temp = Must(catalog_->StartImport());
  ASSERT_OK(Must(catalog_->Open("a"))->CopyTo(temp.path()));
  std::filesystem::copy_file(temp.path(), folder_.path() / "copy");
  ExpectSomeChanges(*Must(OpenMapFile(folder_.path() / "copy", Access::kRead)));
  ASSERT_OK(catalog_->Import("b", std::move(temp)));
  ExpectSomeChanges(*Must(catalog_->Open("b")));

  EXPECT_THAT(catalog_->Import("c", Must(catalog_->StartImport())), FailsWith("not a voxhub map"));
  EXPECT_THAT(catalog_->Create("b", 0.02), FailsWith("ALREADY_EXISTS"));
  ASSERT_OK(Must(catalog_->Open("a"))->Destroy());
  EXPECT_THAT(catalog_->Open("a"), FailsWith("NOT_FOUND"));
  EXPECT_THAT(Must(catalog_->Names()), ElementsAre("b"));
  ASSERT_OK(catalog_->Discard("b"));
  EXPECT_THAT(Must(catalog_->Names()), ElementsAre());
}

INSTANTIATE_TEST_SUITE_P(, AnyStore, ::testing::Values("Sqlite", "Postgres"),
                         [](const auto& info) { return info.param; });

}  // namespace
}  // namespace voxhub
