#include <gtest/gtest.h>

#include <algorithm>

#include "server/backend/pose_graph/map_graph.h"
#include "server/backend/pose_graph/optimizer.h"
#include "server/geometry/se3.h"
#include "tests/server/synthetic_graphs.h"

namespace voxhub::graph {
namespace {

template <typename Dimension>
class Optimizer : public ::testing::Test {};
using Dimensions = ::testing::Types<std::integral_constant<int, 2>, std::integral_constant<int, 3>>;
TYPED_TEST_SUITE(Optimizer, Dimensions);

TYPED_TEST(Optimizer, TheSlopesOfAConstraintAreThoseOfItsError) {
  using Pose = SE<TypeParam::value>;
  constexpr double kStep = 1e-6;
  Streets<TypeParam::value> s(2, 1);
  const Pose from = Pose::Retract(s.Noise(3, 1));
  const Pose to = from * s.graph.constraints[0].from_T_to * Pose::Retract(s.Noise(0.2, 0.1));
  const LinearConstraint linear(s.graph.constraints[0], from, to);
  for (int i = 0; i < Pose::kDof; ++i) {
    const Pose step = Pose::Retract(kStep * Pose::Tangent::Unit(i));
    EXPECT_LT(
        ((LinearConstraint(s.graph.constraints[0], from * step, to).error - linear.error) / kStep -
         linear.J_from.col(i))
            .norm(),
        1e-3);
    EXPECT_LT(
        ((LinearConstraint(s.graph.constraints[0], from, to * step).error - linear.error) / kStep -
         linear.J_to.col(i))
            .norm(),
        1e-3);
  }
}

TYPED_TEST(Optimizer, ReachesFromNoStartWhatCeresReachesFromTheTruth) {
  for (const uint32_t seed : {1, 2, 3}) {
    Streets<TypeParam::value> s(600, seed, 0.1);
    PoseGraph<TypeParam::value> from_truth = s.graph;
    from_truth.poses = s.truth;
    Optimize(s.graph);
    // A sound fit leaves one unit of chi-square for each freedom of each loop.
    const auto freedoms =
        static_cast<double>(SE<TypeParam::value>::kDof * (s.graph.constraints.size() - 599));
    EXPECT_NEAR(ChiSquare(s.graph), freedoms, 0.15 * freedoms);
    Optimize(from_truth);
    EXPECT_NEAR(ChiSquare(s.graph), ChiSquare(from_truth), 1e-3 * freedoms);
    EXPECT_TRUE(std::ranges::all_of(s.graph.constraints,
                                    [](const auto& constraint) { return constraint.is_active(); }));
  }
}

TYPED_TEST(Optimizer, GraphSeidelComesCloseToCeres) {
  Streets<TypeParam::value> s(600, 4);
  PoseGraph<TypeParam::value> by_ceres = s.graph;
  EXPECT_TRUE(Optimize(by_ceres).by_ceres);
  EXPECT_FALSE(Optimize(s.graph, {.max_ceres_size = 0}).by_ceres);
  EXPECT_LT(ChiSquare(s.graph), 1.02 * ChiSquare(by_ceres));
}

TYPED_TEST(Optimizer, WithAFifthOfTheLoopsFalseTheErrorAtMostDoubles) {
  using Pose = SE<TypeParam::value>;
  for (const int group : {1, 6}) {
    for (const uint32_t seed : {1, 2, 3}) {
      Streets<TypeParam::value> s(600, seed);
      Streets<TypeParam::value> clean = s;
      Optimize(clean.graph);
      for (size_t count = 0; count < (clean.graph.constraints.size() - 599) / 4; count += group) {
        const auto from = static_cast<int>(s.random() % 290);
        const auto to = static_cast<int>(from + 10 + s.random() % 290);
        const Pose lie = Pose::Retract(s.Noise(0.3, 0.2));
        // Those of a group agree with each other, as in corridors that look alike.
        for (int i = 0; i < group; ++i) {
          s.Add(
              from + i, to + i,
              s.truth[from + i].Between(s.truth[from]) * lie * s.truth[to].Between(s.truth[to + i]),
              ConstraintStatus::kAccepted);
        }
      }
      Optimize(s.graph);
      EXPECT_LT(s.RmsErrorM(), 2 * clean.RmsErrorM()) << "groups of " << group << ", seed " << seed;
    }
  }
}

TEST(UpdateIncrementally, WaitsForAClusterAndWithdrawsItForALargerOne) {
  Streets<3> s(300, 5, 0.004);
  std::erase_if(s.graph.constraints, [](const Constraint<3>& constraint) {
    return constraint.status != ConstraintStatus::kCertain;
  });
  Optimize(s.graph);
  const size_t first_loop = s.graph.constraints.size();
  const auto is_active = [&](size_t from, size_t count) {
    return std::ranges::count_if(std::span(s.graph.constraints).subspan(first_loop + from, count),
                                 &Constraint<3>::is_active);
  };
  const auto add = [&](int i, double shift_m) {
    const SE3 shift = SE3::Retract(shift_m * SE3::Tangent::Unit(0));
    s.Add(i, 280 + i, s.truth[i].Between(shift * s.truth[280 + i]), ConstraintStatus::kPending);
    return UpdateIncrementally(s.graph);
  };
  const auto end_error_m = [&s] {
    return (s.graph.poses[283].translation - s.truth[283].translation).norm();
  };
  EXPECT_FALSE(add(0, 1.5));
  EXPECT_FALSE(add(1, 1.5));
  EXPECT_TRUE(add(2, 1.5));
  EXPECT_EQ(is_active(0, 3), 3);
  EXPECT_NEAR(end_error_m(), 1.5, 0.2);
  for (int i = 3; i < 8; ++i) add(i, 0);
  EXPECT_EQ(is_active(0, 3), 0);
  EXPECT_EQ(is_active(3, 5), 5);
  EXPECT_LT(end_error_m(), 0.2);

  for (int i = 8; i < 19; ++i) EXPECT_FALSE(add(i, 30)) << "no drift explains that";
}

TEST(UpdateIncrementally, RefusesWhatNoDriftExplainsOnTheFarSideOfARing) {
  constexpr int kCount = 2000;
  Streets<3> s(1, 1, 0.01);
  const auto pose_at = [](int i) {
    const double angle = 2 * std::numbers::pi * i / kCount;
    return ToSE3(Eigen::AngleAxisd(angle, Eigen::Vector3d::UnitZ()) *
                 Eigen::Translation3d(100, 0, 0) * Eigen::Isometry3d::Identity());
  };
  s.truth.clear();
  for (int i = 0; i < kCount; ++i) s.truth.push_back(pose_at(i));
  s.graph.poses = s.truth;
  for (int i = 0; i < kCount; ++i)
    s.Add(i, (i + 1) % kCount, pose_at(i).Between(pose_at(i + 1)), ConstraintStatus::kCertain);
  // Two places that look alike, 12 m apart.
  for (int i = 0; i < 4; ++i)
    s.Add(kCount / 2 - 20 + i, kCount / 2 + 20 + i, {}, ConstraintStatus::kPending);
  EXPECT_FALSE(UpdateIncrementally(s.graph));
  EXPECT_EQ(
      std::ranges::count(s.graph.constraints, ConstraintStatus::kRejected, &Constraint<3>::status),
      4);
}

class TwoTrajectories : public ::testing::Test {
 protected:
  TwoTrajectories() {
    for (const NodeId node : {kOrigin1, kOrigin2, kSubmap1, kSubmap2, kKeyframe}) {
      graph_.SetPose(node, Retract(streets_.Noise(2, 1)));
    }
    Join(ConstraintKind::kSubmapOrigin, kOrigin1, kSubmap1);
    Join(ConstraintKind::kSubmapOrigin, kOrigin2, kSubmap2);
    Join(ConstraintKind::kSubmap, kSubmap2, kKeyframe);
  }

  void Join(ConstraintKind kind, NodeId from, NodeId to,
            ConstraintStatus status = ConstraintStatus::kCertain) {
    const Eigen::Isometry3d seen = graph_.poses().at(from).inverse() * graph_.poses().at(to) *
                                   Retract(streets_.Noise(1e-3, 1e-3));
    graph_.Put({{kind, from, to}, seen, PerAxis(1e4, 1e6).asDiagonal(), status});
  }

  double Cost() {
    double cost = 0;
    graph_.Solve([&cost](PoseGraph<3>& graph, const auto& /*index*/) { cost = ChiSquare(graph); });
    return cost;
  }

  static constexpr NodeId kOrigin1{NodeId::Kind::kOrigin, 1};
  static constexpr NodeId kOrigin2{NodeId::Kind::kOrigin, 2};
  static constexpr NodeId kSubmap1{NodeId::Kind::kSubmap, 1};
  static constexpr NodeId kSubmap2{NodeId::Kind::kSubmap, 2};
  static constexpr NodeId kKeyframe{NodeId::Kind::kKeyframe, 2, 1};
  Streets<3> streets_{1, 1};
  MapGraph graph_;
};

TEST_F(TwoTrajectories, AreOneComponentWhileALoopIsInForceAndAfterAMerge) {
  Join(ConstraintKind::kLoop, kSubmap1, kKeyframe, ConstraintStatus::kPending);
  EXPECT_EQ(graph_.Components().at(TrajectoryId{2}), TrajectoryId{2});
  Join(ConstraintKind::kLoop, kSubmap1, kKeyframe, ConstraintStatus::kAccepted);
  EXPECT_EQ(graph_.Components().at(TrajectoryId{2}), TrajectoryId{1});
  graph_.Reparent({{kKeyframe, kSubmap1}, {kSubmap2, kSubmap1}});
  EXPECT_EQ(graph_.Components().at(TrajectoryId{2}), TrajectoryId{1});
  EXPECT_EQ(graph_.poses().size(), 3u);
  EXPECT_EQ(graph_.constraints().size(), 2u);
  EXPECT_EQ(std::ranges::count_if(graph_.TakeChanges(),
                                  [](const auto& change) { return change.second.has_value(); }),
            2);
}

TEST_F(TwoTrajectories, ANewFrameForASubmapChangesNoCost) {
  const double before = Cost();
  graph_.Reanchor(kSubmap2, Retract(streets_.Noise(2, 1)));
  EXPECT_NEAR(Cost(), before, 1e-3 * before);
}

TEST_F(TwoTrajectories, ImprintedPosesOutlastThePolish) {
  const Eigen::Isometry3d adjusted =
      graph_.poses().at(kKeyframe) * Retract(streets_.Noise(0.05, 0.02));
  graph_.SetPose(kKeyframe, adjusted);
  graph_.AdoptPoses();
  graph_.Solve([](PoseGraph<3>& graph, const auto& /*index*/) { OptimizeLocally(graph); });
  EXPECT_LT(PoseDistanceM(graph_.poses().at(kKeyframe), adjusted), 0.01);
}

}  // namespace
}  // namespace voxhub::graph
