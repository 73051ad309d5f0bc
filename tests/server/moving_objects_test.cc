#include <gtest/gtest.h>
#include <tbb/parallel_for.h>

#include "server/backend/loop_closure/loop_verification.h"
#include "server/frontend/dynamic/clusters.h"
#include "server/map/reintegration.h"
#include "tests/server/scene_map.h"
#include "tools/evaluation/measures.h"
#include "tools/evaluation/trajectory_error.h"
#include "tools/simulator/figures.h"
#include "tools/simulator/furnishings.h"
#include "tools/simulator/simulation.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Translation3d;
using Eigen::Vector3d;

// Of the vertices, which are spread evenly. Noise on a far wall stays within 10 cm.
double GhostShare(const gpu::Mesh& mesh, const sim::Scene& scene, const Isometry3d& world_T_map) {
  constexpr size_t kStride = 7;
  double ghosts = 0;
  for (size_t i = 0; i < mesh.vertices.size(); i += kStride)
    ghosts += scene.Distance(world_T_map * PositionOf(mesh.vertices[i])) > 0.1 ? 1 : 0;
  return kStride * ghosts / static_cast<double>(mesh.vertices.size());
}

// A scenario's frames, made once for several robots.
class Play {
 public:
  explicit Play(const std::string& name, double rate_hz = 30)
      : scenario_(Must(sim::MakeScenario(name))),
        simulation_(scenario_, {.width = 240, .rate_hz = rate_hz}),
        frames_(simulation_.frame_count()) {
    tbb::parallel_for(0, simulation_.frame_count(), [this](int i) {
      const auto [stamp_ns, depth, color, color_stamp_ns] = simulation_.Frame(i);
      frames_[i] = {
          static_cast<uint64_t>(i + 1),
          stamp_ns,
          {Encoding::kDepthPaletteZstd, depth.width, depth.height, CompressDepth(depth.pixels)},
          EncodeJpeg(color)};
    });
  }

  struct Result {
    double ate_m = 0;
    double ghost_share = 0;
    double restored_ghost_share = 0;  // Of the submaps as their keyframes give them.
    double max_moving_share = 0;
  };

  Result Run(bool with_imu, bool static_scene = false) const {
    const client::Sensors s = simulation_.sensors();
    const auto focal_px = static_cast<float>(s.camera.fx);
    TestMap test;
    const auto robot = test.NewRobot({{240, 180, focal_px, focal_px, 119.5f, 89.5f},
                                      s.depth_units_per_m,
                                      s.base_T_camera,
                                      with_imu ? s.camera_T_imu : std::nullopt},
                                     {.static_scene = static_scene});
    for (const auto& [stamp_ns, pose] : simulation_.Odometry())
      robot->front_end().AddSample(OdometrySample{stamp_ns, pose});
    const std::vector<client::ImuSample> imu =
        with_imu ? simulation_.Imu() : std::vector<client::ImuSample>();
    auto sample = imu.begin();
    Result result;
    Trajectory live;
    for (const Frame& frame : frames_) {
      for (; sample != imu.end() && sample->stamp_ns < frame.stamp_ns + kFrameNs; ++sample) {
        robot->front_end().AddSample(
            ImuSample{sample->stamp_ns, sample->angular_velocity, sample->linear_acceleration});
      }
      const FramePose pose = Must(robot->AddFrame(frame));
      live.push_back({pose.stamp_ns, pose.estimate.map_T_camera()});
      result.max_moving_share = std::max(result.max_moving_share, pose.dynamic_mask.share);
    }
    EXPECT_OK(robot->Finish());

    const Trajectory truth = simulation_.Truth();
    result.ate_m = MeasureError(Must(AlignTrajectories(live, truth))).ate_rmse_m;
    const Isometry3d world_T_map = truth.back().pose * live.back().pose.inverse();
    // Furniture is where it ends up, and people are nowhere.
    sim::Scene scene = scenario_.SceneAt(scenario_.duration_s);
    std::erase_if(scene.solids,
                  [](const auto& solid) { return solid.shape == sim::Solid::Shape::kLimb; });
    result.ghost_share = GhostShare(test.Surface(), scene, world_T_map);
    std::vector<PlacedSubmap> restored;
    for (const SubmapRef& submap : test.map->FindSubmaps()) {
      restored.push_back({submap.id, submap.map_T_submap,
                          std::make_shared<Submap>(
                              Must(RestoreSubmap(test.map->store(), submap.id, test.resources)))});
    }
    result.restored_ghost_share =
        GhostShare(gpu::FusedSurface(*test.map->MakeDevice(), VolumesOf(restored), Everywhere()),
                   scene, world_T_map);
    std::printf(
        "IMU %d, static %d: ATE %.2f cm, ghosts %.2f%%, from keyframes %.2f%%, up to %.0f%% "
        "moves\n",
        static_cast<int>(with_imu), static_cast<int>(static_scene), 100 * result.ate_m,
        100 * result.ghost_share, 100 * result.restored_ghost_share, 100 * result.max_moving_share);
    return result;
  }

  // Of the pixels of a frame, in truth.
  double CoveredShare(int frame) const {
    const gpu::Camera camera{40, 30, 32.8f, 32.8f, 19.5f, 14.5f};
    const Isometry3d pose = scenario_.world_T_camera(frame / 30.0);
    const Image<sim::Sight> all = sim::Trace(scenario_.SceneAt(frame / 30.0), camera, pose);
    const Image<sim::Sight> still = sim::Trace(scenario_.scene, camera, pose);
    double covered = 0;
    for (size_t i = 0; i < all.pixels.size(); ++i)
      covered += all.pixels[i].depth_m < still.pixels[i].depth_m ? 1 : 0;
    return covered / static_cast<double>(all.pixels.size());
  }
  int frame_count() const { return simulation_.frame_count(); }

 private:
  sim::Scenario scenario_;
  sim::Simulation simulation_;
  std::vector<Frame> frames_;
};

TEST(MovingObjects, ACrowdIsTrackedPastAndLeftOutOfTheMap) {
  const Play play("crowd");
  double most_covered = 0;
  for (int i = 0; i < play.frame_count(); ++i)
    most_covered = std::max(most_covered, play.CoveredShare(i));
  std::printf("Up to %.0f%% is covered\n", 100 * most_covered);
  EXPECT_GE(most_covered, 0.8);
  for (const auto& [with_imu, limit_m] : {std::pair(true, 0.02), std::pair(false, 0.04)}) {
    const Play::Result result = play.Run(with_imu);
    EXPECT_LE(result.ate_m, limit_m);
    EXPECT_LT(result.ghost_share, 0.005);
    EXPECT_LT(result.restored_ghost_share, 0.005);
    EXPECT_NEAR(result.max_moving_share, most_covered, 0.1);
  }
  EXPECT_GT(play.Run(true, /*static_scene=*/true).ate_m, 0.04);
}

TEST(MovingObjects, MayFillHalfTheViewFromTheStartIfThereIsAGyroscopeOrOdometry) {
  for (const char* name : {"rush", "rush-drive"}) {
    const Play play(name);
    std::printf("%s starts with %.0f%% covered\n", name, 100 * play.CoveredShare(0));
    EXPECT_GT(play.CoveredShare(0), 0.45);
    const Play::Result result = play.Run(true);
    EXPECT_LE(result.ate_m, 0.02);
    EXPECT_LT(result.ghost_share, 0.01);
    EXPECT_LT(result.restored_ghost_share, 0.01);
  }
}

TEST(MovingObjects, APictureThatSlidesAlongAWallDoesNotTakeTheCameraAlong) {
  EXPECT_LE(Play("slider", 15).Run(true).ate_m, 0.02);
  const Play play("slider");
  EXPECT_LE(play.Run(true).ate_m, 0.02);
  // An accelerometer alone would hold the camera, so segmentation is also tested without an IMU.
  EXPECT_LE(play.Run(false).ate_m, 0.02);
  EXPECT_GT(play.Run(false, /*static_scene=*/true).ate_m, 0.04);
}

TEST(MovingObjects, WhoSatStillAndLeftIsInNeitherTheMapNorItsKeyframes) {
  const Play play("leaving", 15);
  const Play::Result result = play.Run(false);
  EXPECT_LE(result.ate_m, 0.02);
  EXPECT_LT(result.ghost_share, 0.01);
  EXPECT_LT(result.restored_ghost_share, 0.01);
  EXPECT_GT(play.Run(false, /*static_scene=*/true).restored_ghost_share, 0.02);
}

class Furniture : public ::testing::Test, public SceneMap {
 protected:
  void PutChairAt(const Vector3d& place) {
    walk.scene = sim::FurnishedRoom();
    walk.scene.Add(sim::Chair(), Isometry3d(Translation3d(place)));
  }
  void LookFor(int frames) {
    for (int i = 0; i < frames; ++i) Look(view_);
  }
  // Above its legs.
  static int VerticesOfChair(const gpu::Mesh& mesh, const Vector3d& place) {
    const Eigen::AlignedBox3d box(place + Vector3d(-0.3, -0.3, 0.15),
                                  place + Vector3d(0.3, 0.3, 1.1));
    return static_cast<int>(std::ranges::count_if(
        mesh.vertices, [&box](const gpu::MeshVertex& v) { return box.contains(PositionOf(v)); }));
  }

  const Isometry3d view_ = Looking({-1.5, 0, 1.3}, 0, 0.35);
  const Vector3d left_{0.4, 0.55, 0};
  const Vector3d right_{0.4, -0.55, 0};
};

TEST_F(Furniture, IsGoneAfterASecondOfSeeingThroughItAndFoundWhereItCameToRest) {
  PutChairAt(left_);
  LookFor(120);
  const int whole = VerticesOfChair(Surface(), left_);
  ASSERT_GT(whole, 700);
  PutChairAt(right_);
  LookFor(1);
  EXPECT_GT(VerticesOfChair(Surface(), left_), 0.8 * whole) << "one frame may be false";
  LookFor(14);
  EXPECT_LT(VerticesOfChair(Surface(), right_), 0.1 * whole) << "it has not earned its place yet";
  LookFor(15);
  EXPECT_LT(VerticesOfChair(Surface(), left_), 0.01 * whole);
  LookFor(20);
  EXPECT_GT(VerticesOfChair(Surface(), right_), 0.8 * whole);
}

TEST_F(Furniture, IsClearedFromAFinishedSubmapAndItsKeyframesByTheNextRobot) {
  const auto features_of_chair = [this] {
    const Eigen::AlignedBox3d box(left_ + Vector3d(-0.3, -0.3, 0.15),
                                  left_ + Vector3d(0.3, 0.3, 1.1));
    return std::ranges::count_if(FeaturesOf(*map, {kFirstTrajectory, 1}), [&](const Feature& f) {
      return box.contains(view_ * f.point.cast<double>());
    });
  };
  PutChairAt(left_);
  LookFor(10);
  Finish();
  const int whole = VerticesOfChair(Surface(), left_);
  ASSERT_GT(features_of_chair(), 0);
  PutChairAt(right_);
  LookFor(10);
  Finish();
  Reopen();
  EXPECT_LT(VerticesOfChair(Surface(), left_), 0.01 * whole);
  EXPECT_GT(VerticesOfChair(Surface(), right_), 0.8 * whole);
  EXPECT_EQ(features_of_chair(), 0);
  const Submap restored = Must(RestoreSubmap(map->store(), SubmapId{1}, resources));
  const gpu::Mesh mesh =
      gpu::FusedSurface(*map->MakeDevice(),
                        restored.Volumes(map->FindSubmap(SubmapId{1})->map_T_submap), Everywhere());
  EXPECT_LT(VerticesOfChair(mesh, left_), 0.01 * whole);
  EXPECT_GT(AreaOf(mesh), 5);
}

TEST_F(Furniture, ASpeckThatFloatsInFreeSpaceGoesAndALampThatWasAlwaysThereStays) {
  const Vector3d speck(0, 0.4, 1);
  const Vector3d lamp(0, -0.4, 1);
  const auto vertices_near = [this](const Vector3d& point) {
    return std::ranges::count_if(Surface().vertices, [&point](const gpu::MeshVertex& v) {
      return (PositionOf(v) - point).norm() < 0.2;
    });
  };
  walk.scene.AddBall(lamp, 0.13, sim::kOak);
  LookFor(1);
  walk.scene.AddBall(speck, 0.13, sim::kOak);
  LookFor(45);
  ASSERT_GT(vertices_near(speck), 100);
  Finish();
  EXPECT_EQ(vertices_near(speck), 0);
  EXPECT_GT(vertices_near(lamp), 100);
}

TEST(Clusters, NeverSpanAStepInDepthAndShareScoresOnlyWhereTheyTouch) {
  gpu::LowResFrame low_res{{24, 8, 60, 60, 12, 4}, {}, {24, 8, 3}};
  for (int y = 0; y < 8; ++y) {
    for (int x = 5; x < 16; ++x) low_res.depth_m.at(x, y) = 1;
  }
  const Clusters clusters = Clusters::Of(low_res);
  ASSERT_EQ(clusters.count, 4);
  // Two equal pulls to 0 and 1, joined by a border as strong, end at a third and two thirds.
  const std::vector<float> scores = SolveScores(clusters, {{8, 8}, {8, 8}, {8, 0}, {8, 8}});
  EXPECT_THAT(scores,
              ::testing::Pointwise(::testing::FloatNear(1e-3f), {1.0f, 2.0f / 3, 1.0f / 3, 1.0f}));
}

}  // namespace
}  // namespace voxhub
