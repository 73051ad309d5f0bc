// These tests ask a real server about what its robots see and its map lacks.
#include <numbers>

#include "server/rpc/server.h"
#include "tests/client/watched_costmap.h"
#include "tests/scratch_folder.h"
#include "tools/evaluation/measures.h"
#include "tools/load/shaped_link.h"
#include "tools/simulator/figures.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/rover.h"

namespace voxhub::client {
namespace {

using Eigen::Vector3d;

// A robot maps the room, and `scout_` then localizes in it and looks along y.
class LiveLayer : public ::testing::Test {
 protected:
  LiveLayer() {
    const auto mapper = Must(sim::Rover::Start(connection_, {.map = "room"}));
    for (int i = 0; i <= 24; ++i)
      EXPECT_OK(mapper->Step(room_, sim::OnFloor(0, -1, 0.5 + 0.09 * i)));
    EXPECT_OK(mapper->robot().Finish());
    scout_ = Localize("scout", world_T_scout_);
    with_person_.Add(sim::Figure(0, 0),
                     sim::OnFloor(chest_.x(), chest_.y(), -std::numbers::pi / 2));
  }

  std::unique_ptr<sim::Rover> Localize(const std::string& name, const Eigen::Isometry3d& pose) {
    auto rover =
        Must(sim::Rover::Start(connection_, {.map = "room", .name = name, .localize = true}));
    for (int i = 0; i < 4; ++i) EXPECT_OK(rover->Step(room_, pose));
    EXPECT_EQ(Must(rover->Step(room_, pose)).state, TrackingState::kTracking);
    return rover;
  }

  double DistanceM(const Vector3d& point, const QueryOptions& options = {}) const {
    return Must(connection_.QueryPoints("room", {&point, 1}, options))[0].distance_m;
  }

  CostmapOptions AllOfRoom() const {
    return {.region = {Vector3d(-3, -2.5, 0), Vector3d(3, 2.5, 1.5)},
            .with_distance_field = true,
            .robot = "scout"};
  }

  const sim::Scene room_ = sim::FurnishedRoom();
  sim::Scene with_person_ = room_;
  const Eigen::Isometry3d world_T_scout_ = sim::OnFloor(0, -1, std::numbers::pi / 2);
  // The person stands half a metre ahead of the robot's front.
  const Vector3d chest_{0, -0.2, 0.9};
  ScratchFolder folder_;
  std::unique_ptr<Server> server_ = Must(Server::Start({.data_folder = folder_.path()}));
  std::unique_ptr<ShapedLink> link_ = Must(ShapedLink::To(server_->address(), {}));
  Connection connection_ = Must(Connection::Open(link_->address()));
  std::unique_ptr<sim::Rover> scout_;
};

TEST_F(LiveLayer, APersonIsInAllAnswersAfterOneFrameAndGoneWhenSeenThrough) {
  WatchedCostmap watched(connection_, "room", AllOfRoom());
  const double empty_m = DistanceM(chest_);
  ASSERT_GT(empty_m, 0.7);

  const FramePose seen = Must(scout_->Step(with_person_, world_T_scout_));
  EXPECT_LT(DistanceM(chest_), 0.15);
  EXPECT_NEAR(DistanceM(chest_, {.permanent = true}), empty_m, 0.1);
  std::shared_ptr<const Costmap> costmap = watched.WithFrame(seen.stamp_ns);
  EXPECT_LT(costmap->InPlane(chest_.head<2>()).distance_m, 0.15);
  EXPECT_LT(costmap->InSpace(chest_).distance_m, 0.15);
  const Costmap sliced{.plane = Must(connection_.ReadSlice("room", {.finds_floor = true}))};
  EXPECT_LT(sliced.InPlane(chest_.head<2>()).distance_m, 0.15);

  const FramePose left = Must(scout_->Step(room_, world_T_scout_));
  EXPECT_NEAR(DistanceM(chest_), empty_m, 0.1);
  costmap = watched.WithFrame(left.stamp_ns);
  EXPECT_GT(costmap->InPlane(chest_.head<2>()).distance_m, 0.7);
  EXPECT_NEAR(costmap->InSpace(chest_).distance_m, empty_m, 0.15);
}

TEST_F(LiveLayer, WhatNobodySeesAnyMoreStaysAWhileAndFades) {
  ASSERT_OK(scout_->Step(with_person_, world_T_scout_));
  const auto look_away = [this](int frames) {
    sim::Rover::Images blank = scout_->See(room_, world_T_scout_);
    std::ranges::fill(blank.depth.pixels, 0);
    for (int i = 0; i < frames; ++i) EXPECT_OK(scout_->Send(blank, world_T_scout_));
  };
  WatchedCostmap watched(connection_, "room", AllOfRoom());
  look_away(20);
  EXPECT_LT(watched.WithFrame(26 * sim::Rover::kFrameNs)->InSpace(chest_).distance_m, 0.15);
  look_away(35);
  EXPECT_GT(watched.WithFrame(61 * sim::Rover::kFrameNs)->InSpace(chest_).distance_m, 0.7);
}

TEST_F(LiveLayer, OneRobotClearsWhatAnotherHasSeen) {
  const Eigen::Isometry3d world_T_other = sim::OnFloor(0.3, -1.4, 1.7);
  const auto other = Localize("other", world_T_other);
  ASSERT_OK(scout_->Step(with_person_, world_T_scout_));
  EXPECT_LT(DistanceM(chest_, {.robot = "other"}), 0.15);
  ASSERT_OK(other->Step(room_, world_T_other));
  EXPECT_GT(DistanceM(chest_), 0.6);
}

TEST_F(LiveLayer, ARobotIsAnObstacleToAllButItself) {
  const Eigen::Isometry3d world_T_other = sim::OnFloor(0, 0.2, std::numbers::pi / 2);
  const auto other = Localize("other", world_T_other);
  sim::Scene both = room_;
  both.AddColumn(world_T_other.translation(), sim::Rover::kRadiusM, 0.9, {});
  ASSERT_OK(scout_->Step(both, world_T_scout_));
  const Vector3d body(0, 0.1, 0.6);
  EXPECT_LT(DistanceM(body, {.robot = "scout"}), 0.15);
  EXPECT_GT(DistanceM(body, {.robot = "other"}), 0.5);
}

TEST_F(LiveLayer, TheCopyAgreesWithTheSceneAndFollowsItsRegionThroughACut) {
  CostmapOptions options = AllOfRoom();
  options.region.max().y() = -1.7;
  options.resolution_m = 0.05;
  WatchedCostmap watched(connection_, "room", options);
  const Vector3d near_shelf(0, 1.7, 0.6);
  EXPECT_EQ(watched.watch().Latest()->InSpace(near_shelf).occupancy, Occupancy::kUnknown);
  link_->Cut();
  watched.watch().SetRegion({Vector3d(-1.5, 0, 0), Vector3d(1.5, 2.4, 0.8)});
  const std::shared_ptr<const Costmap> costmap = watched.Await(
      [&](const Costmap& each) { return each.InSpace(near_shelf).occupancy == Occupancy::kFree; });
  EXPECT_EQ(costmap->field.cell_size_m, 0.05);
  std::vector<double> errors;
  for (int i = 0; i < 1000; ++i) {
    const Vector3d point(-0.7 + 0.013 * (i % 97), 0.8 + 0.017 * (i % 71), 0.15 + 0.01 * (i % 59));
    errors.push_back(std::abs(costmap->InSpace(point).distance_m - room_.Distance(point)));
  }
  EXPECT_LT(Quantile(errors, 0.9), 0.05);
  EXPECT_GT(costmap->InSpace({0, 1, 0.25}).gradient.z(), 0.9);
}

TEST_F(LiveLayer, AWatchThatCannotBeServedSaysWhy) {
  CostmapOptions options = AllOfRoom();
  EXPECT_THAT(CostmapWatch::Start(connection_, "hall", options), FailsWith("hall"));
  options.max_distance_m = 50;
  EXPECT_THAT(CostmapWatch::Start(connection_, "room", options), FailsWith("max_distance_m"));
  options = AllOfRoom();
  options.resolution_m = 0.001;
  EXPECT_THAT(CostmapWatch::Start(connection_, "room", options), FailsWith("resolution"));
  options = AllOfRoom();
  options.region.max() *= 1e4;
  EXPECT_THAT(CostmapWatch::Start(connection_, "room", options), FailsWith("region"));
}

}  // namespace
}  // namespace voxhub::client
