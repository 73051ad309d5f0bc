#include "storage/map_file.h"

#include "storage/sqlite/database.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"
#include "tests/storage/some_changes.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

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

TEST_F(MapFile, ShrinksByWhatIsRemoved) {
  const auto store = Must(OpenMapFile(path_, Access::kWrite));
  const auto size = std::filesystem::file_size(path_);
  ASSERT_OK(
      store->Commit({.constraints = {{SomeChanges().constraints.begin()->first, std::nullopt}},
                     .removed_keyframes = {kKeyframe},
                     .removed_submaps = {kSubmap}}));
  EXPECT_LT(std::filesystem::file_size(path_), size - 90'000);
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
  EXPECT_THAT(store->ReadCheckpoint(kTrajectory), FailsWith("DATA_LOSS"));
  EXPECT_THAT(store->ReadKeyframe(kKeyframe), FailsWith("damaged keyframe"));
}

TEST(TempFile, IsClearedAwayOnlyOnceItsMakerIsGone) {
  const ScratchFolder folder;
  const TempFile temp = Must(TempFile::Create(folder.path()));
  const std::filesystem::path abandoned = temp.path().string() + "0";
  ASSERT_OK(WriteFile(abandoned, "half a map"));
  TempFile::RemoveAbandoned(folder.path());
  EXPECT_TRUE(std::filesystem::exists(temp.path()));
  EXPECT_FALSE(std::filesystem::exists(abandoned));
}

}  // namespace
}  // namespace voxhub
