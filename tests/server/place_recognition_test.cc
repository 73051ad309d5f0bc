#include <bit>
#include <random>

#include "server/backend/place_recognition/keyframe_database.h"
#include "server/features/matching.h"
#include "tests/server/camera_walk.h"
#include "tests/status_matchers.h"

namespace voxhub {
namespace {

Features FeaturesAt(const Eigen::Isometry3d& pose, const gpu::Camera& camera) {
  CameraWalk walk{.camera = camera};
  const Frame frame = walk.Next(pose);
  return ExtractFeatures(Must(DecodeImages(frame.depth, frame.color, walk.sensors())),
                         {camera, {}, {}}, walk.sensors());
}

Features RandomFeatures(std::mt19937_64& random, size_t count) {
  Features features(count);
  for (Feature& feature : features) {
    const auto number = [&random] { return std::uniform_real_distribution(0.1f, 5.0f)(random); };
    feature = {{random(), random(), random(), random()},
               {-number(), number(), number()},
               number(),
               number()};
  }
  return features;
}

TEST(Descriptors, DifferByTheBitsThatDiffer) {
  std::mt19937_64 random(1);
  for (const Feature& feature : RandomFeatures(random, 100)) {
    const auto [a, b, c, d] = feature.descriptor;
    EXPECT_EQ(Distance(feature.descriptor, {}),
              std::popcount(a) + std::popcount(b) + std::popcount(c) + std::popcount(d));
    EXPECT_EQ(Distance(feature.descriptor, {~a, ~b, ~c, ~d}), 256);
  }
}

TEST(Features, ComeBackFromTheirBytesAndDamageIsRefused) {
  std::mt19937_64 random(2);
  for (size_t count = 1; count < 30; ++count) {
    const Features features = RandomFeatures(random, count);
    const std::string bytes = EncodeFeatures(features);
    EXPECT_EQ(Must(DecodeFeatures(bytes)), features);
    EXPECT_THAT(DecodeFeatures(bytes.substr(1 + random() % 50)), FailsWith("DATA_LOSS"));
    EXPECT_THAT(DecodeFeatures(std::string(bytes.size(), '\xff')), FailsWith("DATA_LOSS"));
  }
}

TEST(Features, GiveTheMotionBetweenTwoCamerasButNoneBetweenTwoPlaces) {
  const Eigen::Isometry3d a = Looking({0, 0, 1.4}, 1.5, 0.1);
  const Eigen::Isometry3d b = Looking({0.4, 0.3, 1.3}, 1.7, 0.15);
  const Features seen = FeaturesAt(a, {320, 240, 260, 260, 159.5, 119.5});
  const gpu::Camera other{424, 240, 300, 300, 211.5, 119.5};
  const std::optional<FeatureFit> fit = FitFeatures(seen, FeaturesAt(b, other));
  ASSERT_TRUE(fit);
  EXPECT_LT(PoseDistanceM(a * fit.value().a_T_b, b), 0.08);
  EXPECT_FALSE(FitFeatures(seen, FeaturesAt(Looking({0, 0, 1.4}, 0, 0.3), other)));
}

TEST(KeyframeDatabase, FindsAPlaceAtACostThatHardlyGrowsWithTheMap) {
  std::mt19937_64 random(3);
  KeyframeDatabase database;
  uint64_t count = 0;
  const auto add = [&](const Features& features) {
    database.Put({.frame = {TrajectoryId{1}, ++count}, .submap = SubmapId{1}});
    database.Describe({TrajectoryId{1}, count}, features);
  };
  Features query = RandomFeatures(random, 200);
  add(query);
  for (Feature& feature : query) {
    for (int flip = 0; flip < 30; ++flip)
      feature.descriptor[random() % 4] ^= uint64_t{1} << random() % 64;
  }
  std::vector<size_t> costs;
  for (const uint64_t size : {20, 1000}) {
    while (count < size) add(RandomFeatures(random, 200));
    const KeyframeDatabase::Matches likes = database.FindSimilar(query, {}, 3);
    ASSERT_EQ(likes.entries.size(), 1u);
    EXPECT_EQ(likes.entries[0].pose.frame.number, 1u);
    costs.push_back(likes.comparisons);
  }
  EXPECT_LT(costs[1], 2 * costs[0]);
  EXPECT_TRUE(database.FindSimilar(query, {SubmapId{1}}, 3).entries.empty());
  database.Remove({TrajectoryId{1}, 1});
  EXPECT_TRUE(database.FindSimilar(query, {}, 3).entries.empty());
}

TEST(DescriptorIndex, StaysWithinItsMemoryAndStillFindsTheOldestAndTheNewest) {
  constexpr size_t kBytes = 2'000'000;
  std::mt19937_64 random(5);
  DescriptorIndex index(kBytes);
  std::vector<Features> all;
  for (uint64_t number = 0; number < 400; ++number) {
    index.Put({TrajectoryId{1}, number}, all.emplace_back(RandomFeatures(random, 400)));
    ASSERT_LE(index.Bytes(), kBytes);
  }
  for (const uint64_t number : {0, 399})
    EXPECT_EQ(index.Query(all[number]).frames.at(0).number, number);
}

}  // namespace
}  // namespace voxhub
