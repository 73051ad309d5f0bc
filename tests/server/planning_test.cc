// Distances and occupancy against analytic scenes.
#include <random>
#include "server/query/point_query.h"
#include "server/query/slice.h"
#include "tests/server/scene_map.h"
#include "tools/evaluation/measures.h"
#include "tools/simulator/furnishings.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

constexpr double kCellM = 0.1;

class Planning : public ::testing::Test, public SceneMap {
 protected:
  // A hall whose middle is metres from any surface, and all of which is seen.
  void MapHall() {
    walk.scene = {};
    sim::AddShell(walk.scene, {-4, -3.5, 0}, {4, 3.5, 4}, sim::kOak);
    walk.scene.AddBall({4, 1, 1.4}, 0.8, sim::kOak);
    walk.scene.AddColumn({-1, 3.5, 0}, 0.5, 4, sim::kOak);
    for (const auto& [x, y] :
         {std::pair{0.0, 0.0}, {2.5, -2.0}, {2.5, 2.6}, {-2.8, 2.4}, {-2.0, -2.0}})
      LookAround(x, y);
  }

  std::vector<Vector3d> PointsIn(const Vector3d& low, const Vector3d& high) {
    std::uniform_real_distribution share(0.0, 1.0);
    std::vector<Vector3d> points(4000);
    for (Vector3d& point : points)
      point =
          low + (high - low).cwiseProduct(Vector3d{share(random_), share(random_), share(random_)});
    return points;
  }

  std::vector<PointAnswer> Ask(std::vector<Vector3d> points, double max_distance_m = 10) {
    for (Vector3d& point : points) point = map_T_world * point;
    return Must(QueryPoints(*map, {}, points, max_distance_m));
  }

  void ExpectHallIsTrue() {
    const std::vector<Vector3d> points = PointsIn({-4, -3.5, 0}, {4, 3.5, 4});
    const std::vector<PointAnswer> answers = Ask(points);
    std::vector<double> errors;
    std::vector<double> slopes;
    double free_count = 0;
    for (size_t i = 0; i < points.size(); ++i) {
      const double truth = walk.scene.Distance(points[i]);
      if (truth < 0) continue;
      errors.push_back(std::abs(answers[i].distance_m - truth));
      if (truth < 2 * kCellM) continue;
      EXPECT_NE(answers[i].occupancy, Occupancy::kOccupied);
      free_count += answers[i].occupancy == Occupancy::kFree ? 1 : 0;
      slopes.push_back((walk.scene.Distance(points[i] + 0.01 * (map_T_world.linear().transpose() *
                                                                answers[i].gradient)) -
                        truth) /
                       0.01);
    }
    std::printf("Distances are off by %.1f cm in the median, and %.1f cm at most\n",
                100 * Quantile(errors, 0.5), 100 * Quantile(errors, 1));
    EXPECT_LT(Quantile(errors, 1), kCellM);
    EXPECT_GT(Quantile(slopes, 0.1), 0.95);
    EXPECT_GT(free_count, 0.99 * static_cast<double>(slopes.size()));
  }

  void ExpectAWallIsOccupiedAndWhatIsBehindItUnknown() {
    for (const PointAnswer& answer : Ask(PointsIn({-4.03, -3, 0.5}, {-3.99, 3, 3.5})))
      ASSERT_EQ(answer.occupancy, Occupancy::kOccupied);
    const std::vector<Vector3d> behind = PointsIn({-9, -3, 0.5}, {-4.25, 3, 3.5});
    const std::vector<PointAnswer> answers = Ask(behind);
    for (size_t i = 0; i < behind.size(); ++i) {
      ASSERT_EQ(answers[i].occupancy, Occupancy::kUnknown);
      ASSERT_NEAR(answers[i].distance_m, behind[i].x() + 4, kCellM);
    }
    for (const PointAnswer& answer : Ask({{0, 0, 2}, {1e300, 0, 0}}, 0.5)) {
      EXPECT_EQ(answer.distance_m, 0.5);
      EXPECT_TRUE(answer.gradient.isZero());
    }
  }

  void ExpectASliceHasTheWallsOfItsBand() {
    const Eigen::AlignedBox3d region(Vector3d(-5, -2, 0), Vector3d(2, 2.5, 0));
    const Slice slice = Must(MakeSlice(*map, {region}, HeightBand{0.9, 1.1}, 10));
    EXPECT_EQ(slice.occupancy.height, 45);
    for (int y = 0; y < slice.occupancy.height; ++y) {
      int wall_cells = 0;
      for (int x = 0; x < slice.occupancy.width; ++x) {
        const Eigen::Vector2d p = slice.origin + kCellM * Eigen::Vector2d(x + 0.5, y + 0.5);
        const Occupancy cell = slice.occupancy.at(x, y);
        if (std::abs(p.x() + 4) < kCellM) {
          wall_cells += cell == Occupancy::kOccupied ? 1 : 0;
          continue;
        }
        ASSERT_EQ(cell, p.x() < -4 ? Occupancy::kUnknown : Occupancy::kFree) << p.transpose();
        // The ball and the column count, though they are outside the region.
        const double truth = std::min({std::abs(p.x() + 4), 3.5 - std::abs(p.y()),
                                       (p - Eigen::Vector2d(4, 1)).norm() - 0.74,
                                       (p - Eigen::Vector2d(-1, 3.5)).norm() - 0.5, 4 - p.x()});
        ASSERT_NEAR(slice.distance_m.at(x, y), truth, kCellM) << p.transpose();
      }
      EXPECT_GT(wall_cells, 0);
    }
    const Slice floor = Must(MakeSlice(*map, {region}, HeightBand{-0.1, 0.1}, 10));
    EXPECT_EQ(floor.occupancy.at(floor.occupancy.width - 1, 20), Occupancy::kOccupied);
    EXPECT_TRUE(Must(MakeSlice(*map, {region}, HeightBand{50, 51}, 10)).occupancy.empty());
  }

  std::mt19937 random_{8};
};

TEST_F(Planning, AnswersAreTrueWhileTheRobotMapsAndAfterwards) {
  MapHall();
  ExpectHallIsTrue();
  ExpectAWallIsOccupiedAndWhatIsBehindItUnknown();
  ExpectASliceHasTheWallsOfItsBand();
  Finish();
  Reopen();
  ExpectHallIsTrue();
}

TEST_F(Planning, AnswersFollowASubmapThatALoopMovesAndTurns) {
  MapHall();
  Finish();
  Ask({{0, 0, 1}});
  map_T_world = Eigen::Translation3d(3000.33, -7, 0.4) *
                Eigen::AngleAxisd(0.7, Vector3d(0.1, 0.2, 1).normalized());
  MapUpdate moved;
  for (const auto& [id, pose] : map->SubmapPoses({})) moved.map_T_submaps[id] = map_T_world * pose;
  map->Apply(std::move(moved));
  ExpectHallIsTrue();
}

TEST_F(Planning, DistancesHoldAcrossSubmapsAndWhatWasSeenFromAfarLeavesNoGhosts) {
  DriveCorridor(20);
  for (int i = 44; i > 0; --i) Look(Looking({0.5 * i, 0, 1.1}, std::numbers::pi, 0.2));
  ASSERT_GT(map->FindSubmaps().size(), 5u);
  const std::vector<Vector3d> points = PointsIn({4, -1.1, 0.1}, {17, 1.1, 1.5});
  const std::vector<PointAnswer> answers = Ask(points);
  std::vector<double> errors;
  for (size_t i = 0; i < points.size(); ++i) {
    const double truth = walk.scene.Distance(points[i]);
    EXPECT_TRUE(truth > -kCellM || answers[i].occupancy != Occupancy::kFree)
        << points[i].transpose();
    if (answers[i].occupancy == Occupancy::kFree)
      errors.push_back(std::abs(answers[i].distance_m - truth));
  }
  std::printf("Distances are off by %.1f cm in the median, %.1f cm at 99%%, and %.1f cm at most\n",
              100 * Quantile(errors, 0.5), 100 * Quantile(errors, 0.99), 100 * Quantile(errors, 1));
  EXPECT_GT(errors.size(), 3000u);
  EXPECT_LT(Quantile(errors, 0.99), kCellM);
}

// The track leads along y = 0, over a ramp that rises by 0.5 m, and past a table and a pit.
class Floor : public Planning {
 protected:
  static double FloorAt(double x) { return std::clamp((x - 3) / 6, 0.0, 0.5); }

  Slice MapAndSlice() {
    walk.scene = {};
    sim::AddShell(walk.scene, {-1, -2.5, -1}, {10, 2.5, 3.2}, sim::kOak);
    walk.scene.AddBox({-1, -0.8, -1}, {10, 2.5, 0}, sim::kOak);
    walk.scene.AddBox({6, -0.8, -1}, {10, 2.5, 0.5}, sim::kOak);
    walk.scene.AddTurned(sim::Solid::Shape::kBox,
                         Eigen::Translation3d(4.5, 0.85, 0.25) *
                             Eigen::AngleAxisd(-std::atan(1.0 / 6), Vector3d::UnitY()) *
                             Eigen::Translation3d(0, 0, -0.3),
                         {1.52, 1.65, 0.3}, sim::kOak);
    walk.scene.AddBox({1.5, 0.8, 0.7}, {2.5, 1.6, 0.75}, sim::kWalnut);
    walk.scene.AddBox({7.5, 0.8, 0.5}, {8, 1.3, 0.75}, sim::kWalnut);
    for (int i = 0; i <= 32; ++i) {
      const double x = 0.25 * i;
      for (const double yaw : {0.0, 0.7, -0.7}) Look(Looking({x, 0, FloorAt(x) + 1.2}, yaw, 0.55));
    }
    Finish();
    return Must(MakeSlice(*map, {}, std::nullopt, 2));
  }

  void ExpectWhatIsInTheWay(const Slice& slice) {
    const auto at = [&](double x, double y) {
      const Vector3d point = slice.map_T_slice.value_or(Eigen::Isometry3d::Identity()).inverse() *
                             map_T_world * Vector3d(x, y, FloorAt(x));
      const Eigen::Vector2i cell = ((point.head<2>() - slice.origin) / slice.cell_m).cast<int>();
      return slice.occupancy.at(cell.x(), cell.y());
    };
    for (int i = 0; i <= 80; ++i) ASSERT_EQ(at(0.1 * i, 0), Occupancy::kFree) << i;
    for (int i = 15; i <= 80; ++i) {
      ASSERT_EQ(at(0.1 * i, 0.5), Occupancy::kFree) << i;
      ASSERT_EQ(at(0.1 * i, -0.5), Occupancy::kFree) << i;
      ASSERT_EQ(at(0.1 * i, -1.05), Occupancy::kOccupied) << i;
    }
    EXPECT_EQ(at(2, 1.2), Occupancy::kOccupied);
    EXPECT_EQ(at(7.75, 1.05), Occupancy::kOccupied);
  }
};

TEST_F(Floor, ARampIsFreeAndADropAndATableAreOccupiedAtAnyHeight) {
  map_T_world = Eigen::Translation3d(0, 0, -1.2);
  const Slice slice = MapAndSlice();
  EXPECT_FALSE(slice.map_T_slice);
  ExpectWhatIsInTheWay(slice);
}

TEST_F(Floor, ATiltedMapIsLevelled) {
  map_T_world = Eigen::AngleAxisd(0.4, Vector3d(0.3, 1, 0).normalized());
  const Slice slice = MapAndSlice();
  ASSERT_TRUE(slice.map_T_slice);
  EXPECT_GT(slice.map_T_slice->linear().col(2).dot(map_T_world.linear().col(2)), std::cos(0.02));
  ExpectWhatIsInTheWay(slice);
}

}  // namespace

}  // namespace voxhub
