#include "gpu/mesh_processing.h"
#include "tests/server/camera_walk.h"
#include "tests/server/test_map.h"
#include "tests/server/tile_reader.h"
#include "tools/evaluation/measures.h"
#include "tools/recording/pose_history.h"
#include "tools/simulator/corridors.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

class Mapping : public ::testing::Test, public TestMap {
 protected:
  void Reopen() {
    mapper_.reset();
    TestMap::Reopen();
  }

  LocalMapper& mapper() {
    if (!mapper_) mapper_ = NewRobot(walk_.sensors());
    return *mapper_;
  }

  Frame NextFrame(const Isometry3d& world_T_camera) { return walk_.Next(world_T_camera); }
  Estimate Add(const Frame& frame) { return Must(mapper().AddFrame(frame)).estimate; }
  Estimate Track(const Isometry3d& pose) { return Add(NextFrame(pose)); }
  Estimate Place(const Isometry3d& pose) {
    Frame frame = NextFrame(pose);
    frame.map_T_camera = pose;
    return Add(frame);
  }

  static double ErrorM(const Estimate& pose, const Isometry3d& truth) {
    return (pose.map_T_camera().translation() - truth.translation()).norm();
  }

  const Isometry3d start_ = Looking({0, 0, 1.4}, 0.5, 0.4);
  CameraWalk walk_;
  std::unique_ptr<LocalMapper> mapper_;
};

TEST_F(Mapping, HandsOverBetweenSubmapsWithNoJumpFarFromTheOrigin) {
  walk_.scene = sim::Corridor(16);
  const Isometry3d map_T_world(Eigen::Translation3d(5000, -3000, 0));
  const auto truth = [](int i) { return Looking({0.04 * i, 0, 1.1}, 0.2, 0.25); };
  Frame first = NextFrame(truth(0));
  first.map_T_camera = map_T_world * truth(0);
  Isometry3d last = Add(first).map_T_camera();
  for (int i = 1; i < 170; ++i) {
    const Estimate pose = Track(truth(i));
    ASSERT_EQ(pose.state, TrackingState::kTracking) << i;
    const Isometry3d slip =
        (truth(i - 1).inverse() * truth(i)).inverse() * last.inverse() * pose.map_T_camera();
    ASSERT_LT(slip.translation().norm(), 0.005) << i;
    last = pose.map_T_camera();
  }
  EXPECT_EQ(Must(map->Describe()).submap_count, 3u);
  EXPECT_LT((last.translation() - (map_T_world * truth(169)).translation()).norm(), 0.03);
}

TEST_F(Mapping, HurriedFramesAreTrackedAndMappedNearlyAsWell) {
  const auto truth = [](int i) { return Looking({0.01 * i, 0, 1.4}, 0.5 + 0.02 * i, 0.4); };
  const auto area_after_walk = [&](bool degraded) {
    Place(truth(0));
    for (int i = 1; i < 30; ++i) {
      Frame frame = NextFrame(truth(i));
      frame.degraded = degraded;
      EXPECT_LT(ErrorM(Add(frame), truth(i)), 0.01) << i;
    }
    return AreaOf(Surface());
  };
  const double hurried_m2 = area_after_walk(true);
  mapper_.reset();
  EXPECT_NEAR(area_after_walk(false), hurried_m2, 0.05 * hurried_m2) << "a calm walk adds little";
}

TEST_F(Mapping, OdometryCarriesAJumpThatVisionAloneLoses) {
  const Isometry3d turned = Looking({0.5, 0.3, 1.4}, 1.1, 0.3);
  mapper().front_end().AddSample(OdometrySample{kFrameNs, start_});
  mapper().front_end().AddSample(
      OdometrySample{2 * kFrameNs, turned * Eigen::Translation3d(0.02, 0, 0.01)});
  EXPECT_LT(ErrorM(Track(start_), start_), 1e-9) << "the map starts in the odometry's frame";
  const Estimate pose = Track(turned);
  EXPECT_EQ(pose.state, TrackingState::kTracking);
  EXPECT_LT(ErrorM(pose, turned), 0.006);
  EXPECT_NEAR((pose.map_T_base() * pose.odom_T_base.value().inverse()).translation().norm(), 0.022,
              0.008);

  mapper_.reset();
  Place(start_);
  EXPECT_EQ(Track(turned).state, TrackingState::kLost);
}

TEST_F(Mapping, AFrameThatDoesNotFitIsNotFusedAndTrackingResumes) {
  Place(start_);
  const double area = AreaOf(Surface());
  const Estimate lost = Track(Looking({0, 0, 0.8}, 3, -0.2));
  EXPECT_EQ(lost.state, TrackingState::kLost);
  EXPECT_EQ(AreaOf(Surface()), area);
  const Estimate found = Track(start_);
  EXPECT_EQ(found.state, TrackingState::kTracking);
  EXPECT_LT(ErrorM(found, start_), 0.003);
  EXPECT_LT(100 * found.covariance.trace(), lost.covariance.trace());
}

TEST_F(Mapping, ARobotThatStaysLostStartsAnotherSubmap) {
  Place(start_);
  for (int i = 0; i < 50; ++i) Track(Looking({0, 0, 0.8}, 3, 0.1));
  const Estimate estimate = Track(Looking({0, 0, 0.8}, 3, 0.1));
  EXPECT_GT(estimate.fit.inlier_ratio, 0.9);
  EXPECT_EQ(estimate.state, TrackingState::kLost) << "nothing tells where that submap is";
  EXPECT_EQ(estimate.reason, TrackingReason::kNotLocalized);
  for (int i = 0; i < 60; ++i) Track(Looking({0, 0, 0.8}, 3 + 0.03 * i, 0.1));
  EXPECT_EQ(Track(Looking({0, 0, 0.8}, 4.8, 0.1)).state, TrackingState::kTracking)
      << "it is now the larger part";
  EXPECT_EQ(Must(map->Describe()).submap_count, 2u);
}

TEST_F(Mapping, ACoveredLensDoesNotCostTheMap) {
  Place(start_);
  const sim::Scene room = std::exchange(walk_.scene, {});
  for (int i = 0; i < 70; ++i) EXPECT_EQ(Track(start_).state, TrackingState::kLost);
  walk_.scene = room;
  const Isometry3d moved = start_ * Eigen::Translation3d(0.05, 0, 0);
  EXPECT_LT(ErrorM(Track(moved), moved), 0.003);
}

TEST_F(Mapping, ARepeatedDepthImageIsCoastedOver) {
  const auto truth = [this](int i) { return start_ * Eigen::Translation3d(0.02 * i, 0, 0); };
  Place(truth(0));
  const Frame real = NextFrame(truth(1));
  ASSERT_OK(mapper().AddFrame(real));
  Frame stale = NextFrame(truth(2));
  stale.depth = real.depth;
  const Estimate pose = Add(stale);
  EXPECT_EQ(pose.state, TrackingState::kOdometryOnly);
  EXPECT_LT(ErrorM(pose, truth(2)), 0.005);
  EXPECT_LT(ErrorM(Track(truth(3)), truth(3)), 0.003);
}

TEST_F(Mapping, TilesJoinIntoTheWholeSurfaceAndComeAgainOnlyWhereItChanged) {
  Place(Looking({0, 0, 1.4}, 3.1, 0.4));
  Place(start_);
  TileReader reader(map);
  const auto& tiles = reader.tiles;
  const size_t first_count = reader.Pull().size();
  EXPECT_GT(first_count, 30u);
  EXPECT_TRUE(reader.Pull().empty());

  Place(Looking({0.1, 0, 1.4}, 0.8, 0.4));
  const std::set<TileId> changed = reader.Pull();
  EXPECT_GT(changed.size(), 10u);
  for (const TileId& id : changed)
    EXPECT_GE(id.index[0], -1) << "a tile behind the camera came again";

  // A crack, or a tile that is out of date, would open edges that the whole surface has closed.
  gpu::Mesh all;
  for (const auto& [id, tile] : tiles) all.Append(*tile.mesh);
  // The whole surface has no crumbs, which no single tile can tell from the ends of larger pieces.
  const gpu::Mesh joined =
      gpu::WithoutCrumbs(gpu::Weld(all), static_cast<float>(map->voxel_size_m()));
  const gpu::Mesh whole = Surface();
  EXPECT_EQ(joined.triangles.size(), whole.triangles.size());
  EXPECT_EQ(OpenEdges(joined), OpenEdges(whole));

  reader.feed.SetRegion({Eigen::Vector3d(-9, -9, -9), Eigen::Vector3d(-0.1, 9, 9)});
  EXPECT_TRUE(reader.Pull().empty());
  EXPECT_GT(tiles.size(), 10u);
  for (const auto& [id, tile] : tiles) EXPECT_LT(id.index[0], 0);
}

TEST_F(Mapping, ASnapshotStaysAsItWasWhileTheRobotGoesOn) {
  Place(start_);
  const auto device = map->MakeDevice();
  const SubmapPtr held = Must(map->LoadSubmap(*device, SubmapId{1})).grids;
  const gpu::HostGrid before = held->levels[0].Download(*device);
  Place(Looking({0, 0, 1.4}, 1, 0.4));
  EXPECT_GT(Must(map->LoadSubmap(*device, SubmapId{1})).grids->LeafCount(), held->LeafCount());
  EXPECT_TRUE(held->levels[0].Download(*device) == before);
}

TEST_F(Mapping, AFinishedMapReopensTheSame) {
  for (int i = 0; i < 5; ++i) Place(Looking({0, 0, 1.4}, 0.05 * i, 0.4));
  ASSERT_OK(mapper().Finish());
  EXPECT_EQ(mapper().DurableFrame(), 5u);
  const gpu::Mesh before = Surface();
  Reopen();
  EXPECT_EQ(Surface().triangles, before.triangles);
  EXPECT_EQ(AreaOf(Surface()), AreaOf(before));
  const auto [last, map_T_submap] = Must(map->ReadPoses({TrajectoryId{1}, 4}, 10)).at(0);
  EXPECT_TRUE((map_T_submap * last.submap_T_camera).isApprox(Looking({0, 0, 1.4}, 0.2, 0.4)));
}

TEST_F(Mapping, ASubmapThatWasNeverFinishedIsRebuiltFromItsKeyframes) {
  for (int i = 0; i < 20; ++i) Place(Looking({0, 0, 1.4}, 0.05 * i, 0.4));
  const double area = AreaOf(Surface());
  Reopen();
  EXPECT_NEAR(AreaOf(Surface()), area, 0.1 * area);
  EXPECT_LT(Must(map->Describe()).trajectories.at(0).keyframe_count, 10u);
}

TEST(PoseHistory, InterpolatesButNotAcrossAGapOrFarBeyondItsEnds) {
  constexpr int64_t kMs = 1'000'000;
  PoseHistory history;
  EXPECT_TRUE(history.Add(100 * kMs, Looking({1, 0, 0}, 0.4)));
  EXPECT_TRUE(history.Add(0, Looking({0, 0, 0}, 0)));
  EXPECT_FALSE(history.Add(0, Looking({9, 9, 9}, 0)));
  EXPECT_TRUE(history.At(25 * kMs).value().isApprox(Looking({0.25, 0, 0}, 0.1)));
  EXPECT_TRUE(history.At(150 * kMs).value().isApprox(Looking({1.5, 0, 0}, 0.6)));
  EXPECT_FALSE(history.At(300 * kMs));
  EXPECT_TRUE(history.Add(5000 * kMs, Looking({2, 0, 0}, 0)));
  EXPECT_FALSE(history.At(150 * kMs));
}

}  // namespace
}  // namespace voxhub
