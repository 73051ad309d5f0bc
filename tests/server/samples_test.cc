#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "server/frontend/wheel/odometry_buffer.h"
#include "tests/server/stamps.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;
using Fault = OdometryMotion::Fault;

// At 50 Hz and 4 m/s.
std::vector<OdometrySample> Drive(int from_ms, int to_ms, double start_m = 0) {
  std::vector<OdometrySample> samples;
  for (int ms = from_ms; ms <= to_ms; ms += 20) {
    samples.push_back({ms * kMs, Retract({start_m + 0.004 * (ms - from_ms), 0, 0, 0, 0, 0})});
  }
  return samples;
}

void AddAll(OdometryBuffer& log, const std::vector<OdometrySample>& samples) {
  for (const OdometrySample& sample : samples) EXPECT_TRUE(log.Add(sample));
}

TEST(OdometryBuffer, InterpolatesSamplesThatCameInAnyOrder) {
  std::vector<OdometrySample> samples = Drive(0, 1000);
  for (OdometrySample& sample : samples) sample.motion_covariance = Matrix6d::Identity();
  std::ranges::shuffle(samples, std::mt19937(1));
  OdometryBuffer log;
  AddAll(log, samples);
  EXPECT_FALSE(log.Add(samples[0]));
  const OdometryMotion step = log.Between(105 * kMs, 155 * kMs);
  EXPECT_NEAR(step.motion.x(), 0.2, 1e-9);
  EXPECT_NEAR(step.covariance.value()(0, 0), 2.5, 1e-9);
  EXPECT_NEAR(log.Between(990 * kMs, 1100 * kMs).motion.x(), 0.44, 1e-9);
  EXPECT_GT(log.Between(990 * kMs, 1100 * kMs).interpolation_sigma, 0.01);
  EXPECT_EQ(log.Between(990 * kMs, 1300 * kMs).fault, Fault::kAbsent);
  EXPECT_EQ(log.Between(1900 * kMs, 2000 * kMs).fault, Fault::kGap);
}

TEST(OdometryBuffer, GivesNoMotionAcrossAGapOrAReset) {
  OdometryBuffer log;
  AddAll(log, Drive(0, 1000));
  AddAll(log, Drive(1020, 2000));
  std::vector<OdometrySample> announced = Drive(2020, 3000, 4);
  announced[0].reset = true;
  AddAll(log, announced);
  AddAll(log, Drive(3700, 4000, 10));
  EXPECT_EQ(log.Between(970 * kMs, 1000 * kMs).fault, Fault::kNone);
  EXPECT_EQ(log.Between(970 * kMs, 1050 * kMs).fault, Fault::kJump);
  EXPECT_EQ(log.Between(1020 * kMs, 1050 * kMs).fault, Fault::kNone);
  EXPECT_EQ(log.Between(1990 * kMs, 2050 * kMs).fault, Fault::kAnnouncedReset);
  EXPECT_EQ(log.Between(3100 * kMs, 3150 * kMs).fault, Fault::kGap);
  EXPECT_FALSE(log.At(1010 * kMs));
}

// On a turntable, 0.5 m from its axis.
}  // namespace
}  // namespace voxhub
