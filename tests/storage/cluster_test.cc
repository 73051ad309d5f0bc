// What is special about a store that servers share.
#include <future>

#include "absl/time/clock.h"
#include "storage/postgres/connection.h"
#include "tests/storage/scratch_postgres.h"
#include "tests/storage/some_changes.h"

namespace voxhub {
namespace {

using ::testing::ElementsAre;

// Two servers and the map "a".
class SharedStore : public ::testing::Test {
 protected:
  SharedStore() { EXPECT_OK(first_->Create("a", 0.03)); }

  absl::Status Run(const std::string& sql) {
    return Must(postgres::Connection::Open(postgres_.url()))->RunScript(sql);
  }

  ScratchPostgres postgres_;
  std::unique_ptr<Cluster> first_ = postgres_.Join("first");
  std::unique_ptr<Cluster> second_ = postgres_.Join("second");
};

TEST_F(SharedStore, HasOneHolderWhoseLateWritesDoNotLand) {
  auto held = Must(first_->Open("a"));
  EXPECT_THAT(second_->Open("a"), FailsWith("UNAVAILABLE: it is held by the server at first"));
  held.reset();
  held = Must(second_->Open("a"));

  // To this one, any holder has long been silent.
  const auto bootstrap = postgres_.Join("hasty", absl::Milliseconds(500));
  absl::StatusOr<std::unique_ptr<MapStore>> taken;
  while (absl::IsUnavailable((taken = bootstrap->Open("a")).status()))
    absl::SleepFor(absl::Milliseconds(50));
  ASSERT_OK(taken);
  EXPECT_OK(held->CheckUsable());
  EXPECT_THAT(held->Commit(SomeChanges()), FailsWith("UNAVAILABLE: another server has taken"));
  EXPECT_THAT(held->CheckUsable(), FailsWith("taken"));
  EXPECT_THAT(held->Destroy(), FailsWith("taken"));
  EXPECT_TRUE(Must((*taken)->ReadTrajectories()).empty());
  held.reset();
  EXPECT_EQ(HolderIn(first_->Open("a").status()), "hasty");
}

TEST_F(SharedStore, IsTakenOverFromAHolderWhoseCommitNeverEnds) {
  // As in the middle of a statement, no timeout ends these sessions.
  const auto stall = [this] {
    auto session = Must(postgres::Connection::Open(postgres_.url()));
    EXPECT_OK(session->RunScript("BEGIN; UPDATE voxhub_map_1.revision SET revision = 7"));
    return session;
  };
  const auto before_takeover = stall();
  const auto store = Must(postgres_.Join("next", absl::Seconds(1))->Open("a"));
  EXPECT_OK(store->Commit(SomeChanges()));
  EXPECT_FALSE(before_takeover->RunScript("COMMIT").ok());
  const auto after_takeover = stall();
  EXPECT_OK(store->Commit(SomeChanges()));
  EXPECT_FALSE(after_takeover->RunScript("COMMIT").ok());
}

TEST_F(SharedStore, WaitsForADatabaseThatCrashedAndKeepsItsHolder) {
  const auto store = Must(first_->Open("a"));
  ASSERT_OK(Run("UPDATE voxhub.maps SET renewed = '2000-01-01'"));
  postgres_.Run("crash");
  auto committed =
      std::async(std::launch::async, [&store] { return store->Commit(SomeChanges()); });
  postgres_.Run("start");
  EXPECT_OK(committed.get());
  EXPECT_THAT(second_->Open("a"), FailsWith("held by the server at first"));
  EXPECT_EQ(Must(store->ReadCheckpoint(kTrajectory)), kSomeCheckpoint);
}

TEST_F(SharedStore, RefusesANewerMapAndNeverShowsAPassword) {
  ASSERT_OK(Run("UPDATE voxhub.maps SET format_version = 99"));
  EXPECT_THAT(first_->Open("a"), FailsWith("format version 99"));
  for (const char* url :
       {"postgresql://me:hunter2@[/db", "postgresql://me:hunter2@/db?host=/nowhere"}) {
    const absl::Status status = postgres::OpenCatalog({url}).status();
    EXPECT_FALSE(status.ok());
    EXPECT_EQ(status.ToString().find("hunter2"), std::string::npos) << status;
  }
}

TEST_F(SharedStore, TellsAReplicaWhatHasChangedAndKeepsTheGridsThatItReads) {
  const auto held = Must(first_->Open("a"));
  const auto followed = Must(second_->Follow("a"));
  MapJournal& journal = *followed->journal();
  EXPECT_THAT(followed->Commit(SomeChanges()), FailsWith("only follows"));
  second_->AwaitNotices(absl::ZeroDuration());
  ASSERT_OK(held->Commit(SomeChanges()));
  EXPECT_THAT(second_->AwaitNotices(absl::Minutes(1)).changed_maps, ElementsAre("a"));

  const ChangeSet all = Must(journal.ReadChanges({}));
  EXPECT_EQ(all.trajectories.at(0).stream_id, "stream");
  EXPECT_EQ(all.submaps.at(0).id, kSubmap);
  ASSERT_EQ(all.keyframes.size(), 1u);
  EXPECT_EQ(all.keyframes[0].frame, kKeyframe);
  EXPECT_EQ(all.last_poses.at(0).pose.frame, kKeyframe);
  EXPECT_TRUE(Must(journal.ReadChanges(all.revision)).submaps.empty());

  ASSERT_OK(held->Commit({.grids = {{kSubmap, {"", "rebuilt"}}}}));
  const ChangeSet rebuilt = Must(journal.ReadChanges(all.revision));
  EXPECT_TRUE(rebuilt.submaps.empty() && rebuilt.keyframes.empty());
  EXPECT_EQ(Must(journal.ReadGridOf(rebuilt.grids.at(kSubmap), kSubmap, kVoxelsPart)), "rebuilt");

  ASSERT_OK(held->Commit({.removed_keyframes = {kKeyframe}, .removed_submaps = {kSubmap}}));
  const ChangeSet merged = Must(journal.ReadChanges(rebuilt.revision));
  EXPECT_THAT(merged.removed_submaps, ElementsAre(kSubmap));
  EXPECT_THAT(merged.removed_keyframes, ElementsAre(kKeyframe));
  const auto read_first = [&] {
    return journal.ReadGridOf(all.grids.at(kSubmap), kSubmap, kVoxelsPart);
  };
  ASSERT_OK(second_->CollectGarbage());
  EXPECT_EQ(Must(read_first()), SomeChanges().grids[0].parts[kVoxelsPart]);
  ASSERT_OK(Run("UPDATE voxhub.old_grids SET replaced = '2000-01-01'"));
  ASSERT_OK(second_->CollectGarbage());
  EXPECT_THAT(read_first(), FailsWith("UNAVAILABLE: the map has changed"));

  ASSERT_OK(held->Destroy());
  EXPECT_THAT(journal.ReadChanges(merged.revision), FailsWith("NOT_FOUND: the map was deleted"));
}

TEST_F(SharedStore, GivesAJobToOneOtherServerOrBackToItsWriter) {
  const auto held = Must(first_->Open("a"));
  RebuildQueue& queue = *held->rebuild_queue();
  const RebuildOrder order{kSubmap, {SomeChanges().poses.at(1)}};
  const auto third = postgres_.Join("third");
  const auto fail = [](const std::string& /*map*/,
                       const RebuildOrder& /*order*/) -> absl::StatusOr<GridRecord> {
    return absl::InternalError("broken");
  };
  const auto work = [&](const std::string& map, const RebuildOrder& given) {
    EXPECT_EQ(given.keyframes.at(0).frame, kKeyframe);
    EXPECT_EQ(given.keyframes.at(0).submap_T_camera.matrix(),
              order.keyframes[0].submap_T_camera.matrix());
    EXPECT_FALSE(Must(third->DoJob(fail)));
    return GridRecord{given.submap, {"", map}};
  };

  JobId job = Must(queue.Post(order));
  EXPECT_FALSE(Must(first_->DoJob(fail)));
  EXPECT_TRUE(Must(second_->DoJob(work)));
  EXPECT_EQ(queue.Collect(job).value().parts[kVoxelsPart], "a");

  EXPECT_FALSE(queue.Collect(Must(queue.Post(order))));
  job = Must(queue.Post(order));
  EXPECT_TRUE(Must(second_->DoJob(fail)));
  EXPECT_FALSE(queue.Collect(job));

  // A server loses its connection in the middle, and the job runs again.
  job = Must(queue.Post(order));
  int run_count = 0;
  const auto cut_off = [&](const std::string& map, const RebuildOrder& given) {
    if (++run_count == 1) {
      EXPECT_OK(
          Run("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE state = 'idle "
              "in transaction'"));
    }
    return GridRecord{given.submap, {"", map}};
  };
  while (run_count < 2) second_->DoJob(cut_off).IgnoreError();
  EXPECT_EQ(queue.Collect(job).value().parts[kVoxelsPart], "a");
  EXPECT_FALSE(Must(second_->DoJob(fail)));
}

}  // namespace

}  // namespace voxhub
