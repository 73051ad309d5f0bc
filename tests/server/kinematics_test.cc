#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <numbers>

#include "absl/strings/str_replace.h"
#include "server/kinematics/link_geometry.h"
#include "server/kinematics/urdf.h"
#include "tests/small_robot.h"
#include "tools/simulator/random.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;
using Eigen::Vector3f;
using std::numbers::pi;
using ::testing::HasSubstr;

std::string FaultOf(const std::string& urdf) {
  return std::string(ParseUrdf(urdf).status().message());
}

std::string Changed(const std::string& from, const std::string& to) {
  return absl::StrReplaceAll(kSmallRobot, {{from, to}});
}

TEST(Urdf, JointsOfEachKindMoveTheTipAsTrigonometrySays) {
  const KinematicTree tree = ParseUrdf(kSmallRobot).value();
  ASSERT_EQ(tree.joint_count(), 3);
  const int tip = tree.FindLink("tip").value();
  const Vector3d positions(7, 0.4, 0.3);
  const double out_m = 1.3 * std::cos(0.4) + 0.1;  // The mimic joint keeps the last link level.
  const Eigen::Isometry3d base_T_tip = tree.BaseFromLink(tip, positions);
  EXPECT_TRUE(base_T_tip.translation().isApprox(
      Vector3d(out_m * std::cos(7), out_m * std::sin(7), 0.5 + 1.3 * std::sin(0.4))));
  EXPECT_TRUE(base_T_tip.linear().col(1).isApprox(Vector3d::UnitZ()));
  EXPECT_TRUE(tree.BaseFromLinks(positions)[tip].isApprox(base_T_tip));
  EXPECT_TRUE(tree.ChainTo(tip).BaseFromLink(tip, positions).isApprox(base_T_tip));
  EXPECT_EQ(tree.FindJoint("leveller").value(), std::nullopt);
  EXPECT_THAT(std::string(tree.FindJoint("lyft").status().message()),
              HasSubstr("no joint 'lyft'; it has spin, lift, slide"));
  EXPECT_NEAR(tree.joints[0].Unwound(-3, 3), 2 * pi - 3, 1e-12);
  EXPECT_EQ(tree.joints[1].Unwound(-1, 6), -1);
}

TEST(Urdf, APositionInAnotherUnitIsNamed) {
  const KinematicTree tree = ParseUrdf(kSmallRobot).value();
  EXPECT_TRUE(tree.joints[0].Check(900).ok() && tree.joints[1].Check(2.1).ok());
  EXPECT_THAT(std::string(tree.joints[1].Check(45).message()), HasSubstr("radians, not degrees"));
  EXPECT_THAT(std::string(tree.joints[2].Check(250).message()),
              HasSubstr("metres, not millimetres"));
  EXPECT_FALSE(tree.joints[0].Check(NAN).ok());
}

TEST(Urdf, EachFaultIsNamed) {
  std::string deep;
  std::string many = "<robot name='r'><link name='0'/>";
  for (int i = 0; i < 100'000; ++i) deep += "<robot>";
  for (int i = 1; i <= 65; ++i)
    absl::StrAppend(&many, "<link name='", i, "'/><joint name='j", i,
                    "' type='continuous'><parent link='0'/><child link='", i, "'/></joint>");
  const std::pair<std::string, const char*> cases[] = {
      {"/home/robot.urdf", "not its path"},
      {"<sdf/>", "no <robot>"},
      {Changed("</robot>", ""), "not valid XML"},
      {deep, "not valid XML"},
      {std::string(5 << 20, '<'), "4 MB"},
      {many + "</robot>", "65 joints"},
      {Changed("<link name=\"tip\"/>", "<xacro:tip/>"), "line 6: this is xacro"},
      {Changed("0 0 0.5", "0 0 ${height}"), "line 8: this is xacro"},
      {Changed("1.5707963267948966", "90"), "radians, not degrees"},
      {Changed("1 0 0", "1000 0 0"), "joint 'slide': an origin is over 100 m"},
      {Changed("<link name=\"tip\"/>", ""), "[tip]"},
      {Changed("child link=\"tip", "child link=\"rod"), "second parent"},
      {Changed("parent link=\"base", "parent link=\"tip"), "hangs from itself"},
      {Changed("joint=\"lift", "joint=\"leveller"), "joint 'leveller': it mimics"},
      {Changed("0 -2 0", "0 0 0"), "joint 'lift': its axis"},
      {Changed("upper=\"2", "upper=\"-2"), "joint 'lift': its limits"},
      {Changed("prismatic", "floating"), "only the base may be"},
      {Changed("radius=\"0.05", "radius=\"wide"), "wide"},
      {Changed("radius=\"0.05", "radius=\"-1"), "link 'boom': the size"},
      {Changed("\"spin", "\"sp&#xD800;in"), "must be ASCII"}};
  for (const auto& [urdf, fault] : cases) EXPECT_THAT(FaultOf(urdf), HasSubstr(fault));
}

TEST(Urdf, WhateverIsLeftOfAChangedOneIsSound) {
  int accepted = 0;
  for (int seed = 0; seed < 1500; ++seed) {
    std::string urdf = kSmallRobot;
    const std::string letters = "<>/\" -09e";
    const size_t place = sim::Hash(seed, 0) % urdf.size();
    urdf.replace(place, sim::Hash(seed, 1) % 3, 1, letters[sim::Hash(seed, 2) % letters.size()]);
    const absl::StatusOr<KinematicTree> tree = ParseUrdf(urdf);
    if (!tree.ok()) {
      EXPECT_FALSE(tree.status().message().empty()) << urdf;
      continue;
    }
    ++accepted;
    for (const Eigen::Isometry3d& pose : tree->BaseFromLinks(tree->Rest()))
      ASSERT_TRUE(pose.matrix().allFinite() && pose.linear().isUnitary(1e-6)) << urdf;
    EXPECT_TRUE(LinkGeometry::Of(*tree, {}).ok());
  }
  EXPECT_GT(accepted, 50);
  EXPECT_LT(accepted, 1000);
}

// Of radius 0.05. Its triangles face inwards.
TriangleMesh Ball() {
  constexpr uint32_t kSteps = 48;
  TriangleMesh mesh;
  for (uint32_t row = 0; row <= kSteps; ++row) {
    for (uint32_t column = 0; column <= kSteps; ++column) {
      const double down = pi * row / kSteps;
      const double round = 2 * pi * column / kSteps;
      mesh.vertices.emplace_back((0.05 * Vector3d(std::sin(down) * std::cos(round),
                                                  std::sin(down) * std::sin(round), std::cos(down)))
                                     .cast<float>());
      const auto at = static_cast<uint32_t>(mesh.vertices.size()) - 1;
      if (row == 0 || column == 0) continue;
      mesh.triangles.push_back({at, at - 1, at - kSteps - 1});
      mesh.triangles.push_back({at - 1, at - kSteps - 2, at - kSteps - 1});
    }
  }
  return mesh;
}

TEST(LinkGeometry, EachShapeKnowsItsDistanceAndItsNormal) {
  const LinkGeometry geometry =
      LinkGeometry::Of(ParseUrdf(kSmallRobot).value(), {{"package://a/rod.stl", Ball()}}).value();
  ASSERT_EQ(geometry.parts.size(), 4);
  EXPECT_EQ(geometry.complaint, "");
  EXPECT_NEAR(geometry.parts[0].At({0.23f, 0.14f, 0}).distance_m, 0.05, 1e-6);
  EXPECT_NEAR(geometry.parts[0].At({0, 0, -0.04f}).distance_m, -0.01, 1e-6);
  EXPECT_NEAR(geometry.parts[1].At({0, -0.13f, 0.14f}).distance_m, 0.05, 1e-6);
  EXPECT_TRUE(geometry.parts[1].At({0, -0.13f, 0.14f}).normal.isApprox(Vector3f(0, -0.6f, 0.8f)));
  EXPECT_NEAR(geometry.parts[2].At({0, 0.03f, 0}).distance_m, -0.02, 1e-6);
  for (int i = 0; i < 500; ++i) {
    const Vector3f way = Vector3d(sim::Normal(i, 0), sim::Normal(i, 1), sim::Normal(i, 2))
                             .normalized()
                             .cast<float>();
    const auto distance_m = static_cast<float>(0.03 * sim::Uniform(i, 3) - 0.012);
    const ClosestPoint closest = geometry.parts[3].At((0.1f + distance_m) * way);
    ASSERT_NEAR(closest.distance_m, distance_m, 0.001);
    ASSERT_GT(closest.normal.dot(way), 0.97);
  }
}

TEST(LinkGeometry, AMeshThatIsMissingOrHugeIsNamed) {
  const KinematicTree tree = ParseUrdf(kSmallRobot).value();
  const LinkGeometry geometry = LinkGeometry::Of(tree, {}).value();
  EXPECT_THAT(geometry.complaint, HasSubstr("package://a/rod.stl of rod"));
  EXPECT_TRUE(geometry.parts.back().stands_in);
  const TriangleMesh huge = Scaled(Ball(), {.size = Vector3d::Constant(1000)});
  EXPECT_THAT(
      std::string(LinkGeometry::Of(tree, {{"package://a/rod.stl", huge}}).status().message()),
      HasSubstr("millimetres"));
}

}  // namespace
}  // namespace voxhub
