#include <gtest/gtest.h>

#include <algorithm>

#include "server/backend/pose_graph/optimizer.h"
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

}  // namespace
}  // namespace voxhub::graph
