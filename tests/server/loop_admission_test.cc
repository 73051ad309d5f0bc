// These tests add loops to the graphs of robots that drive round circles.
#include "server/backend/pose_graph/loop_admission.h"

#include <gtest/gtest.h>

#include <numbers>

#include "server/backend/maintenance/outages.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/pose_graph/subgraph.h"

namespace voxhub::graph {
namespace {

using Eigen::Isometry3d;
using Eigen::Translation3d;

class Admitting : public ::testing::Test {
 protected:
  // A lap is 50 m, and has this many keyframes.
  static constexpr int kLap = 100;

  static Isometry3d OnCircle(int i) {
    const double angle = 2 * std::numbers::pi * i / kLap;
    return Translation3d(0, 8, 0) * Eigen::AngleAxisd(angle, Eigen::Vector3d::UnitZ()) *
           Translation3d(0, -8, 0);
  }
  static NodeId Node(uint32_t robot, int i) {
    return NodeId::Of(FrameId{TrajectoryId{robot}, static_cast<uint64_t>(i + 1)});
  }

  // Adds a keyframe, which the robot has measured to be `step` from its last.
  void Step(uint32_t robot, const Isometry3d& step,
            const Matrix6d& covariance = DriftCovariance(Local(OnCircle(1)))) {
    const int count = counts_[robot]++;
    const NodeId last = count == 0 ? NodeId::Of(TrajectoryId{robot}) : Node(robot, count - 1);
    if (count == 0) graph_.SetPose(last, Isometry3d::Identity());
    graph_.SetPose(Node(robot, count), graph_.poses().at(last) * step);
    graph_.Put({{ConstraintKind::kOdometry, last, Node(robot, count)}, step, covariance.inverse()});
  }
  void Drive(uint32_t robot, int count) {
    for (int i = 0; i < count; ++i)
      Step(robot, counts_[robot] == 0 ? Isometry3d::Identity() : OnCircle(1));
  }

  Closure Loop(NodeId from, NodeId to, const Isometry3d& from_T_to = Isometry3d::Identity()) {
    const ConstraintId id{ConstraintKind::kLoop, from, to};
    graph_.Put(
        {id, from_T_to, DiagonalCovariance(0.005, 0.003).inverse(), ConstraintStatus::kPending});
    return AdmitLoops(graph_, {&id, 1}, [this](auto /*loops*/) {
      return walls_contradict_ ? PlaceVerdict::kDifferent : PlaceVerdict::kSame;
    });
  }
  // Says that the first robot's second lap is this far beside its first.
  Closure LapLoop(int i, double aside_m = 0) {
    return Loop(Node(1, i), Node(1, kLap + i), Isometry3d(Translation3d(0, aside_m, 0)));
  }

  int64_t Count(ConstraintKind kind, ConstraintStatus status) const {
    return std::ranges::count_if(graph_.constraints(), [&](const auto& entry) {
      return entry.first.kind == kind && entry.second.status == status;
    });
  }
  int64_t ActiveLoops() const { return Count(ConstraintKind::kLoop, ConstraintStatus::kAccepted); }
  double ErrorM(uint32_t robot, int i, int true_i) const {
    return (graph_.poses().at(Node(robot, i)).translation() - OnCircle(true_i).translation())
        .norm();
  }
  bool AreJoined() const { return graph_.Components().at(TrajectoryId{2}) == TrajectoryId{1}; }

  MapGraph graph_;
  std::map<uint32_t, int> counts_;
  bool walls_contradict_ = false;
};

TEST_F(Admitting, WaitsForAClusterAndWithdrawsItForALargerOne) {
  Drive(1, kLap + 30);
  LapLoop(0, 0.3);
  LapLoop(2, 0.3);
  EXPECT_EQ(ActiveLoops(), 0);
  LapLoop(4, 0.3);
  EXPECT_EQ(ActiveLoops(), 3);
  EXPECT_NEAR(ErrorM(1, kLap + 2, 2), 0.3, 0.05);
  for (int i = 6; i < 16; i += 2) LapLoop(i);
  EXPECT_EQ(ActiveLoops(), 5);
  EXPECT_LT(ErrorM(1, kLap + 2, 2), 0.02);
}

TEST_F(Admitting, NoNumberOfLoopsOverrulesWhatCamerasHaveTracked) {
  Drive(1, kLap + 30);
  for (int i = 0; i < 30; ++i) Loop(Node(1, i), Node(1, 40 + i));
  EXPECT_EQ(ActiveLoops(), 0);
  EXPECT_LT(ErrorM(1, 60, 60), 1e-6);
}

TEST_F(Admitting, LoopsOverruleOdometryThatSlippedUnseenAndTheErrorGoesThere) {
  Drive(1, 50);
  Step(1, OnCircle(1) * Translation3d(3, 0, 0), DiagonalCovariance(0.1, 0.05));
  Drive(1, 60);
  const auto measurements = graph_.constraints();
  for (int i = 0; i < 10; i += 2) LapLoop(i);
  EXPECT_EQ(ActiveLoops(), 5);
  EXPECT_EQ(Count(ConstraintKind::kOdometry, ConstraintStatus::kSlipped), 1);
  for (const int i : {25, 49, 50, 75}) EXPECT_LT(ErrorM(1, i, i), 0.03) << i;
  for (const auto& [id, before] : measurements) {
    EXPECT_EQ(graph_.constraints().at(id).from_T_to.matrix(), before.from_T_to.matrix());
    EXPECT_EQ(graph_.constraints().at(id).information, before.information);
  }
}

TEST_F(Admitting, ARobotThatWasCarriedOffWhileBlindIsPlacedByALongMatch) {
  Drive(1, kLap);
  Step(1, Isometry3d::Identity(), DiagonalCovariance(0.03, 0.015));
  Drive(1, 45);
  for (int i = 0; i < 10; ++i) Loop(Node(1, 30 + i), Node(1, kLap + i));
  EXPECT_EQ(ActiveLoops(), 0);
  for (int i = 10; i < 45; ++i) Loop(Node(1, 30 + i), Node(1, kLap + i));
  EXPECT_LT(ErrorM(1, kLap, 30), 0.01);
  EXPECT_LT(ErrorM(1, kLap - 1, kLap - 1), 0.01);
}

TEST_F(Admitting, AClosureSolvesForItsCycleHoweverLongTheWayBefore) {
  constexpr int kBefore = 20 * kLap;
  Drive(1, kBefore + kLap + 10);
  Closure closure;
  for (int i = 0; i < 3; ++i)
    closure = Loop(Node(1, kBefore + i), Node(1, kBefore + kLap + i),
                   Isometry3d(Translation3d(0, 0.2, 0)));
  EXPECT_EQ(ActiveLoops(), 3);
  EXPECT_LT(closure.solved.size(), kLap + 20);
  const MapGraph before = graph_;
  SolveWholeGraph(graph_);
  for (const auto& [node, pose] : before.poses())
    ASSERT_LT(PoseDistanceM(pose, graph_.poses().at(node)), 0.005);

  const NodeId from = Node(1, kBefore + 5);
  const NodeId to = Node(1, kBefore + kLap + 5);
  closure =
      Loop(from, to,
           graph_.poses().at(from).inverse() * graph_.poses().at(to) * Translation3d(0, 0.02, 0));
  EXPECT_LT(closure.solved.size(), 20u);
  EXPECT_TRUE(closure.is_local);
  EXPECT_EQ(ActiveLoops(), 4);
}

TEST_F(Admitting, AJoinWaitsWhileTwoPlacesExplainIt) {
  Drive(1, kLap);
  Drive(2, 40);
  for (int i = 0; i < 8; ++i) {
    Loop(Node(1, 10 + i), Node(2, i));
    Loop(Node(1, 60 + i), Node(2, i));
  }
  EXPECT_FALSE(AreJoined());
  for (int i = 8; i < 24; ++i) Loop(Node(1, 60 + i), Node(2, i));
  EXPECT_TRUE(AreJoined());
  EXPECT_LT(ErrorM(2, 0, 60), 0.01);
}

TEST_F(Admitting, AJoinIsWithdrawnWhenASecondPlaceExplainsItAndTheRobotGetsItsFrameBack) {
  Drive(1, kLap);
  Drive(2, 10);
  for (int i = 0; i < 4; ++i) Loop(Node(1, 10 + i), Node(2, i));
  ASSERT_TRUE(AreJoined());
  graph_.Put({{ConstraintKind::kBundle, Node(1, 10), Node(2, 0)},
              Isometry3d::Identity(),
              Matrix6d::Identity()});
  for (int i = 0; i < 4; ++i) Loop(Node(1, 60 + i), Node(2, i));
  EXPECT_FALSE(AreJoined());
  EXPECT_FALSE(graph_.HasConstraint(Node(2, 0), ConstraintKind::kBundle));
  EXPECT_LT(ErrorM(2, 9, 9), 1e-4);
}

TEST_F(Admitting, WallsRuleOutAJoinUnlessItIsConfirmedByItsLength) {
  walls_contradict_ = true;
  Drive(1, kLap);
  Drive(2, 90);
  for (int i = 0; i < 20; ++i) Loop(Node(1, 10 + i), Node(2, i));
  EXPECT_FALSE(AreJoined());
  for (int i = 20; i < 90; ++i) Loop(Node(1, 10 + i), Node(2, i));
  EXPECT_TRUE(AreJoined());
}

TEST_F(Admitting, AJoinCanBeRejectedAfterItsKeyframesWereCulled) {
  Drive(1, kLap);
  Drive(2, 5);
  for (int i = 0; i < 5; ++i) Loop(Node(1, 10 + i), Node(2, i));
  const NodeId submap = NodeId::Of(SubmapId{1});
  graph_.AddSubmap({SubmapId{1}, TrajectoryId{2}, graph_.poses().at(Node(2, 0))});
  std::map<NodeId, NodeId> successors;
  for (int i = 0; i < 5; ++i) successors[Node(2, i)] = submap;
  graph_.Reparent(successors);
  ASSERT_TRUE(AreJoined());
  RejectJoin(graph_, TrajectoryId{1}, TrajectoryId{2});
  EXPECT_FALSE(AreJoined());
  EXPECT_LT(PoseDistanceM(graph_.poses().at(submap), Isometry3d::Identity()), 1e-4);
}

TEST_F(Admitting, ANewFrameForANodeChangesNoCost) {
  Drive(1, 3);
  graph_.SetPose(Node(1, 1), OnCircle(1) * Retract(PerAxis(1e-3, 1e-3)));
  const auto cost = [this] {
    double sum = 0;
    for (const auto& [id, constraint] : graph_.constraints())
      sum += ChiSquareIn(graph_, constraint);
    return sum;
  };
  const double before = cost();
  graph_.Reanchor(Node(1, 1), Retract(PerAxis(2, 0.5)));
  EXPECT_NEAR(cost(), before, 1e-3 * before);
}

TEST(SpreadError, PutsItWhereTheSpeedOfTheWheelsJumped) {
  // The robot drives at 1 m/s, and its wheels at 2 m/s from step 11 to step 20.
  std::vector<double> times_s;
  std::vector<Isometry3d> poses;
  for (int i = 0; i < 44; ++i) {
    times_s.push_back(0.1 * i);
    poses.emplace_back(Translation3d(0.1 * (i + (i < 42 ? std::clamp(i - 10, 0, 10) : 0)), 0, 0));
  }
  SpreadError(times_s, poses, 42);
  for (int i = 0; i < 44; ++i) EXPECT_NEAR(poses[i].translation().x(), 0.1 * i, 0.01) << i;
}

}  // namespace
}  // namespace voxhub::graph
