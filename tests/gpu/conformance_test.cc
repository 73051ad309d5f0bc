#include "tools/doctor/conformance.h"

#include <gtest/gtest.h>

#include <tuple>

#include "tests/gpu/devices_under_test.h"
#include "tests/status_matchers.h"

namespace voxhub::gpu {
namespace {

using Conformance = ::testing::TestWithParam<std::tuple<DeviceUnderTest, size_t>>;

TEST_P(Conformance, Holds) {
  const auto& [tested, check] = GetParam();
  std::unique_ptr<Device> device = tested.make();
  if (!device) GTEST_SKIP() << "this machine cannot run " << tested.name;
  ASSERT_OK(ConformanceChecks()[check].run(std::move(device)));
}

INSTANTIATE_TEST_SUITE_P(, Conformance,
                         ::testing::Combine(::testing::ValuesIn(DevicesUnderTest()),
                                            ::testing::Range(size_t{0},
                                                             ConformanceChecks().size())),
                         [](const auto& info) {
                           return ConformanceChecks()[std::get<1>(info.param)].name +
                                  ("_" + std::get<0>(info.param).name);
                         });

}  // namespace
}  // namespace voxhub::gpu
