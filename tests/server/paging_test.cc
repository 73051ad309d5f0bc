// Submaps between the store and memory.
#include <random>
#include "gpu/buffer.h"
#include "server/map/submap_index.h"
#include "server/query/point_query.h"
#include "storage/sqlite/database.h"
#include "tests/server/scene_map.h"
#include "tests/server/tile_reader.h"
#include "tools/evaluation/measures.h"

namespace voxhub {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

class Paging : public ::testing::Test, public SceneMap {
 protected:
  std::string ViewFrom(double x) {
    const auto device = map->MakeDevice();
    gpu::Raycaster raycaster(*device, kOddCamera);
    return Must(RenderView(*device, raycaster, {.others = map->FindSubmaps()},
                           Looking({x, 0, 1}, 0.3, 0.2), {}))
        .depth.data;
  }

  void Damage(const std::string& sql) {
    Close();
    ASSERT_OK(Must(SqliteDatabase::Open(file())).RunScript(sql));
    Reopen();
  }
};

TEST_F(Paging, ASmallBudgetChangesWhatIsHeldAndNoAnswer) {
  DriveCorridor(30);
  Finish();
  std::vector<std::string> views;
  std::vector<size_t> triangle_counts;
  std::vector<size_t> held_bytes;
  constexpr size_t kBudget = 50'000'000;
  for (const size_t device_bytes : {SIZE_MAX, kBudget}) {
    resources.cache = std::make_shared<LruCache>(Budget{.device_bytes = device_bytes});
    Reopen();
    EXPECT_LT(gpu::BufferBytes(), 1'000'000u) << "opening a map reads no grids";
    TileReader reader(map);
    reader.Pull();
    triangle_counts.push_back(0);
    for (const auto& [id, tile] : reader.tiles)
      triangle_counts.back() += tile.mesh->triangles.size();
    views.push_back(ViewFrom(1) + ViewFrom(20));
    held_bytes.push_back(gpu::BufferBytes());
  }
  EXPECT_GT(held_bytes[0], 2 * kBudget);
  EXPECT_LT(held_bytes[1], kBudget);
  EXPECT_EQ(triangle_counts[0], triangle_counts[1]);
  EXPECT_TRUE(views[0] == views[1]);
}

TEST_F(Paging, AQueryAndAViewReadOnlyTheSubmapsThatTheyNeed) {
  DriveCorridor(30);
  Finish();
  Damage("UPDATE grids SET content = x'00' WHERE part > 0 AND submap > 4");
  EXPECT_EQ(Must(QueryPoints(*map, {}, std::vector{Eigen::Vector3d(3, 0, 0.7)}, 2)).at(0).occupancy,
            Occupancy::kFree);
  Damage("UPDATE grids SET content = x'00' WHERE part = 1 AND submap = 4");
  EXPECT_THAT(warnings, ::testing::IsEmpty());
  const auto device = map->MakeDevice();
  gpu::Raycaster raycaster(*device, kOddCamera);
  ASSERT_OK(RenderView(*device, raycaster,
                       {.others = map->FindSubmaps(Region::Around({3, 0, 1}, 9, {}))},
                       Looking({3, 0, 1}, 1.5, 0.3), {}));
  EXPECT_THAT(warnings, ::testing::IsEmpty());
}

TEST_F(Paging, ADamagedOrMissingGridIsReportedAndRebuiltOnce) {
  DriveCorridor(2);
  Finish();
  const double area = AreaOf(Surface());
  for (const char* damage : {"UPDATE grids SET content = zeroblob(length(content)) WHERE part = 0",
                             "UPDATE grids SET content = substr(content, 2) WHERE part = 1",
                             "DELETE FROM grids WHERE part = 2"}) {
    warnings.clear();
    Damage(damage);
    EXPECT_NEAR(AreaOf(Surface()), area, 0.01 * area);
    Reopen();
    EXPECT_NEAR(AreaOf(Surface()), area, 0.01 * area);
    EXPECT_THAT(warnings,
                ElementsAre(HasSubstr("map 'test': submap 1 is rebuilt from its keyframes")))
        << damage;
  }
  warnings.clear();
  Damage("DELETE FROM grids; UPDATE keyframes SET depth = x'0102030405' WHERE frame = 2");
  EXPECT_GT(AreaOf(Surface()), 0.7 * area);
  EXPECT_THAT(warnings, ElementsAre(HasSubstr("frame 2 of trajectory 1 is left out")));
}

TEST_F(Paging, AReaderKeepsASubmapThatTheMapHasLost) {
  DriveCorridor(2);
  Finish();
  Reopen();
  const SubmapRef held = map->FindSubmaps().at(0);
  map->Apply({.changes = {.removed_submaps = {held.id}}});
  ASSERT_OK(map->writer().Flush());
  EXPECT_TRUE(map->FindSubmaps().empty());
  EXPECT_GT(Must(held.Load(*map->MakeDevice())).grids->LeafCount(), 1000u);
  EXPECT_THAT(warnings, ::testing::IsEmpty());
}

TEST(LruCache, GivesUpWhatWasUsedLongestAgoButNothingInUse) {
  constexpr size_t kPageBytes = 40 << 20;
  const size_t budget = 2 * ResidentBytes() + 10 * kPageBytes;
  LruCache cache({.memory_bytes = budget});
  std::vector<std::weak_ptr<const void>> pages;
  std::shared_ptr<const void> in_use;
  for (size_t i = 0; i < 2 * budget / kPageBytes; ++i) {
    const auto page = std::make_shared<const std::string>(kPageBytes, 'x');
    cache.Keep(page, kPageBytes);
    pages.push_back(page);
    if (i == 0) in_use = page;
    if (i > 1) cache.Keep(pages[1].lock(), kPageBytes);
    ASSERT_LT(ResidentBytes(), budget);
  }
  EXPECT_FALSE(pages[1].expired());
  EXPECT_TRUE(pages[2].expired());
  EXPECT_FALSE(pages.back().expired());
}

TEST(SubmapIndex, FindsWhatTestingEveryBoxFinds) {
  std::mt19937 random(7);
  const auto any_box = [&random] {
    const auto number = [&random](int most) { return static_cast<double>(random() % most); };
    const Eigen::Vector3d low{number(200), number(200), number(9)};
    return Eigen::AlignedBox3d(low, low + Eigen::Vector3d{number(30), number(30), number(3)});
  };
  SubmapIndex index;
  std::map<SubmapId, Eigen::AlignedBox3d> boxes;
  for (int round = 0; round < 2000; ++round) {
    const auto id = static_cast<SubmapId>(random() % 500);
    if (round % 5 == 0) {
      index.Remove(id);
      boxes.erase(id);
    } else {
      index.Put(id, boxes[id] = any_box());
    }
    const Eigen::AlignedBox3d region = round % 100 == 0 ? Everywhere() : any_box();
    std::vector<SubmapId> expected;
    for (const auto& [other, box] : boxes) {
      if (box.intersects(region)) expected.push_back(other);
    }
    std::vector<SubmapId> found = index.Touching(region);
    std::ranges::sort(found);
    ASSERT_EQ(found, expected);
  }
}

}  // namespace

}  // namespace voxhub
