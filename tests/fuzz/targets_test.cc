#include "tests/fuzz/targets.h"

#include <gtest/gtest.h>

#include <random>

namespace voxhub::fuzz {
namespace {

class FuzzTarget : public ::testing::TestWithParam<const char*> {};

TEST_P(FuzzTarget, AcceptsItsSeedsAndOutlastsChangesToThem) {
  const Target target = AllTargets().at(GetParam());
  std::mt19937 random(3);
  int refused = 0;
  for (const std::string& seed : target.seeds()) {
    EXPECT_TRUE(target.run(seed)) << "the seed that starts with " << int{seed.front()};
    for (int round = 0; round < 8; ++round) {
      std::string input = seed;
      const size_t place = 1 + random() % seed.size();
      input.resize(std::max(input.size(), place + round));
      for (int i = 0; i < round; ++i) input[place + i] = static_cast<char>(random());
      refused += target.run(input) ? 0 : 1;
    }
  }
  EXPECT_GT(refused, 0);
}

INSTANTIATE_TEST_SUITE_P(, FuzzTarget,
                         ::testing::Values("images", "requests", "texts", "g2o", "blobs"),
                         [](const auto& info) { return info.param; });

}  // namespace
}  // namespace voxhub::fuzz
