#include <gtest/gtest.h>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/estimation/hessian_factor.h"
#include "server/estimation/relative_pose_factor.h"
#include "server/frontend/wheel/floor_factor.h"
#include "tests/server/derivatives.h"

namespace voxhub {
namespace {

// The residual is the sum of each matrix times its variable, less the target.
struct AffineFactor {
  LinearFactor Linearize(const Values& values) const {
    LinearFactor linear{-target};
    for (const auto& [key, matrix] : terms) {
      linear.residual += matrix * values.vector(key);
      linear.jacobian.Add(key, matrix);
    }
    return linear;
  }

  std::vector<Jacobian::Block> terms;
  Eigen::VectorXd target;
};

Eigen::MatrixXd RandomMatrix(int seed, int key, int rows, int columns) {
  Eigen::MatrixXd matrix(rows, columns);
  for (int i = 0; i < matrix.size(); ++i) matrix(i) = sim::Normal(seed, key, i);
  return matrix;
}

// Marginalization is exact for a linear problem, whatever the sizes of its variables and factors.
TEST(FixedLagSmoother, SolvesALinearProblemOfAnySizesAsDenseLeastSquaresDoes) {
  for (int seed = 0; seed < 8; ++seed) {
    const int size = 1 + seed;
    const int rows = size + 1 + seed % 3;
    const Key lasting("lasting");
    FixedLagSmoother smoother;
    Values all;
    const auto add = [&](const Key& key, int dimension) {
      for (Values* values : {&smoother.values(), &all})
        values->Set(key, Eigen::VectorXd::Zero(dimension));
    };
    add(lasting, 2);
    add({"x", 0}, size);
    smoother.AddPrior(lasting, Eigen::VectorXd::Ones(2));
    smoother.AddPrior({"x", 0}, Eigen::VectorXd::Ones(size));
    FactorGraph factors;
    for (int frame = 1; frame <= 10; ++frame) {
      add({"x", frame}, size);
      factors.emplace_back(
          AffineFactor{{{{"x", frame}, RandomMatrix(seed, 4 * frame, rows, size)},
                        {{"x", frame - 1}, RandomMatrix(seed, 4 * frame + 1, rows, size) / 3},
                        {lasting, RandomMatrix(seed, 4 * frame + 2, rows, 2)}},
                       RandomMatrix(seed, 4 * frame + 3, rows, 1)});
      if (frame == 10) break;
      smoother.Marginalize({factors.back()},
                           [frame](const Key& key) { return key == Key("x", frame - 1); });
    }
    smoother.Step({factors.back()});

    Eigen::MatrixXd hessian = Eigen::MatrixXd::Zero(all.dimension(), all.dimension());
    hessian.diagonal().head(2 + size).setOnes();
    Eigen::VectorXd gradient = Eigen::VectorXd::Zero(all.dimension());
    for (const Factor& factor : factors) {
      const Eigen::MatrixXd jacobian = DenseJacobian(factor.Linearize(all), all);
      hessian += jacobian.transpose() * jacobian;
      gradient += jacobian.transpose() * factor.Linearize(all).residual;
    }
    const Eigen::MatrixXd covariance = hessian.inverse();
    const Eigen::VectorXd solution = -covariance * gradient;
    EXPECT_EQ(smoother.values().dimension(), 2 + 2 * size);
    EXPECT_TRUE(smoother.values().vector(lasting).isApprox(solution.head(2), 1e-8)) << seed;
    EXPECT_TRUE(smoother.values().vector({"x", 10}).isApprox(solution.tail(size), 1e-8)) << seed;
    EXPECT_TRUE(
        smoother.SigmasOf({"x", 10}).isApprox(covariance.diagonal().tail(size).cwiseSqrt(), 1e-8));
  }
}

TEST(FixedLagSmoother, AVariableThatNothingMeasuresStaysAndHoldsNoOtherUp) {
  FixedLagSmoother smoother;
  smoother.values().SetScalar(Key("idle"), 7);
  smoother.values().SetScalar(Key("x"), 0);
  smoother.Step(
      {AffineFactor{{{Key("x"), Eigen::MatrixXd::Ones(1, 1)}}, Eigen::VectorXd::Ones(1)}});
  EXPECT_EQ(smoother.values().scalar(Key("idle")), 7);
  EXPECT_EQ(smoother.values().scalar(Key("x")), 1);
}

TEST(FixedLagSmoother, EndsWhereTheWholeProblemOfPosesDoes) {
  constexpr int kFrames = 20;
  constexpr int kLag = 3;
  const Key bias("bias");
  FixedLagSmoother whole;
  for (const Key& key : {kMapFromLocal, BodyPose(0)}) {
    whole.values().Set(key, Eigen::Isometry3d::Identity());
    whole.AddPrior(key, Vector6d::Constant(0.02));
  }
  whole.values().SetScalar(bias, 0);
  whole.AddPrior(bias, Eigen::VectorXd::Constant(1, 0.02));
  FixedLagSmoother sliding = whole;

  std::vector<FactorGraph> by_frame(1);
  const auto since = [&by_frame](int first) {
    FactorGraph graph;
    for (size_t i = first; i < by_frame.size(); ++i)
      graph.insert(graph.end(), by_frame[i].begin(), by_frame[i].end());
    return graph;
  };
  Eigen::Isometry3d truth = Eigen::Isometry3d::Identity();
  for (int frame = 1, first = 1; frame < kFrames; ++frame) {
    const Vector6d motion(0.05, 0, 0, 0, 0, 0.03);
    truth = truth * Retract(motion);
    FactorGraph& factors = by_frame.emplace_back(FactorGraph{
        RelativePoseFactor{frame, motion + 0.001 * Random(frame, 0), 300 * Matrix6d::Identity()},
        RelativePoseFactor{frame,
                           motion + 0.001 * Vector6d::Unit(3),
                           PerAxis(0, 1000).asDiagonal(),
                           INFINITY,
                           {{bias, Eigen::VectorXd::Zero(1), -0.1 * Vector6d::Unit(3)}}},
        FloorFactor{frame, 0, {}, 0.02, 0.05}});
    if (frame % 3 == 0) {
      factors.emplace_back(HessianFactor(frame, {1e5 * Matrix6d::Identity()},
                                         truth * Retract(0.002 * Random(frame, 1)), Extrinsics()));
    }
    for (FixedLagSmoother* smoother : {&whole, &sliding})
      smoother->values().Set(BodyPose(frame), truth);
    for (int i = 0; i < 3; ++i) sliding.Step(since(first));
    if (frame <= kLag || frame + 1 == kFrames) continue;
    sliding.Marginalize(by_frame[first],
                        [first](const Key& key) { return key == BodyPose(first - 1); });
    ++first;
  }
  for (int i = 0; i < 5; ++i) whole.Step(since(1));

  const Key last = BodyPose(kFrames - 1);
  EXPECT_FALSE(sliding.values().contains(BodyPose(kFrames - 6)));
  const Eigen::Isometry3d& expected = whole.values().pose(last);
  EXPECT_GT(Local(truth.inverse() * expected).norm(), 1e-3);
  EXPECT_LT(Local(sliding.values().pose(last).inverse() * expected).norm(), 3e-5);
  const auto covariance = [&last](const FixedLagSmoother& smoother) {
    return smoother.CovarianceOf(6, PoseExpression::Of(smoother.values(), last).jacobian);
  };
  EXPECT_GT(covariance(whole).trace(), 0);
  EXPECT_TRUE(covariance(sliding).isApprox(covariance(whole), 0.01));
  EXPECT_NEAR(sliding.values().scalar(bias), whole.values().scalar(bias), 1e-4);
}

}  // namespace
}  // namespace voxhub
