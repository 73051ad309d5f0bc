#include "tools/recording/robot_files.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>

#include "absl/strings/str_replace.h"
#include "tests/scratch_folder.h"
#include "tests/small_robot.h"
#include "tools/recording/files.h"
#include "tools/recording/sensors_file.h"
#include "tools/simulator/random.h"

namespace voxhub {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

constexpr const char* kTriangle =
    "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 2 "
    "0\nendloop\nendfacet\nendsolid a\n";

class RobotFilesTest : public ::testing::Test {
 protected:
  RobotFiles Read(const std::string& urdf) {
    CHECK(MakeFolder(folder_.path() / "robot").ok() &&
          WriteFile(folder_.path() / "robot/robot.urdf", urdf).ok());
    return RobotFiles::Read(folder_.path() / "robot/robot.urdf", warn_).value();
  }

  // What is wrong with it, for a camera on the boom.
  std::string FaultOf(const std::string& text) {
    absl::StatusOr<JointTable> table = ParseJoints(text, "joints.csv", warn_);
    return std::string(
        (table.ok() ? Read(kSmallRobot).Fit(*table, "joints.csv", {2}, warn_) : table.status())
            .message());
  }

  ScratchFolder folder_;
  std::vector<std::string> warnings_;
  const Warn warn_ = [this](const std::string& warning) { warnings_.push_back(warning); };
};

TEST_F(RobotFilesTest, JointsComeBackAsTheyWereWrittenInAnyDialect) {
  for (int seed = 0; seed < 30; ++seed) {
    JointTable table;
    for (int i = 0; i <= seed % 7; ++i) table.names.push_back(absl::StrCat("Joint_", i));
    for (int row = 0; row < 4; ++row) {
      table.rows.push_back({1'700'000'000'000'000'000 + 10'000'000L * row});
      for (int i = 0; i <= seed % 7; ++i)
        table.rows.back().positions.push_back(sim::Normal(seed, row, i));
    }
    ASSERT_TRUE(WriteJoints(folder_.path() / "joints.csv", table).ok());
    const std::string text = ReadFile(folder_.path() / "joints.csv").value();
    for (const std::string& dialect : {text, "# " + absl::StrReplaceAll(text, {{",", "\t "}}),
                                       absl::StrReplaceAll(text, {{",", ";"}, {".", ","}})}) {
      const JointTable read = ParseJoints(dialect, "joints.csv", warn_).value();
      ASSERT_EQ(read.names, table.names);
      ASSERT_EQ(read.rows.size(), 4);
      EXPECT_EQ(read.rows[3].stamp_ns, table.rows[3].stamp_ns);
      EXPECT_THAT(read.rows[3].positions,
                  ::testing::Pointwise(::testing::DoubleNear(1e-7), table.rows[3].positions));
    }
  }
  EXPECT_THAT(warnings_, ElementsAre());
}

TEST_F(RobotFilesTest, AJointsNameStaysTextInASpreadsheet) {
  const JointTable table{.names = {"=1+1", "a,\"b\""}, .rows = {{1'500'000'000, {0, 0}}}};
  ASSERT_TRUE(WriteJoints(folder_.path() / "joints.csv", table).ok());
  const std::string text = ReadFile(folder_.path() / "joints.csv").value();
  EXPECT_THAT(text, ::testing::StartsWith("timestamp,'=1+1,\"a,\"\"b\"\"\"\n"));
  EXPECT_EQ(ParseJoints(text, "joints.csv", warn_).value().names, table.names);
}

TEST_F(RobotFilesTest, AnEmptyFieldIsAJointWithNoSample) {
  const JointTable table =
      ParseJoints("timestamp,a,b,c\n1.5,,0.25,\n1.6,x1,1,1\n", "joints.csv", warn_).value();
  ASSERT_EQ(table.rows.size(), 1);
  EXPECT_THAT(table.SampleOf(table.rows[0]).names, ElementsAre("b"));
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("joints.csv:3: 'x1' is not a number")));
}

TEST_F(RobotFilesTest, JointsThatDoNotFitTheUrdfAreNamed) {
  EXPECT_THAT(FaultOf("1.5,0,0\n"), HasSubstr("needs a header"));
  EXPECT_THAT(FaultOf("time,spin,spin\n1.5,0,0\n"), HasSubstr("'spin' twice"));
  EXPECT_THAT(FaultOf("time,spin,lyft\n1.5,0,0\n"), HasSubstr("no joint 'lyft'"));
  EXPECT_THAT(FaultOf("time,spin\n1.5,0\n"), HasSubstr("no numbers for joint 'lift'"));
  EXPECT_THAT(FaultOf("time,spin,lift\n1.5,0,\n"), HasSubstr("no numbers for joint 'lift'"));
  EXPECT_THAT(FaultOf("time,spin,lift\n1.5,0,0\n1.6,0,30\n"),
              HasSubstr("joints.csv:3: joint 'lift' is at 30"));
  EXPECT_EQ(FaultOf("time,spin,LIFT,wheel,leveller\n1.5,0,0,stuck,0\n"), "");
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("no joint 'wheel'")));
}

TEST_F(RobotFilesTest, AMeshIsFoundWithinTheFolderAndNowhereElse) {
  const std::filesystem::path outside = folder_.path() / "rod.stl";
  ASSERT_TRUE(WriteFile(outside, kTriangle).ok());
  for (const std::string& name :
       {outside.string(), "file://" + outside.string(), std::string("../rod.stl")})
    EXPECT_TRUE(
        Read(absl::StrReplaceAll(kSmallRobot, {{"package://a/rod.stl", name}})).meshes.empty())
        << name;
  ASSERT_TRUE(WriteFile(folder_.path() / "robot/rod.stl", kTriangle).ok());
  const std::vector<client::LinkMesh> meshes = Read(kSmallRobot).meshes;
  ASSERT_EQ(meshes.size(), 1);
  EXPECT_EQ(meshes[0].name, "package://a/rod.stl");
  EXPECT_EQ(meshes[0].vertices.at(meshes[0].triangles.at(0)[2]), Eigen::Vector3f(0, 2, 0));
  ASSERT_TRUE(WriteFile(folder_.path() / "robot/rod.stl", "no mesh").ok());
  EXPECT_TRUE(Read(kSmallRobot).meshes.empty());
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("rod.stl is no mesh")));
}

TEST(SensorsFile, KeepsWhatItSaysOfJoints) {
  SensorsFile file{{.camera = {64, 48, 50, 50, 32, 24}, .link = "arm: it's #1"}};
  file.sensors.link_T_camera.translation().x() = 0.25;
  file.sensors.articulation = {.base = client::Articulation::Base::kPlanar,
                               .backlash_rad = 0.01,
                               .elastic = {{"a, b", "null", -0.5}},
                               .joint_offsets = {{"x/y", 0.125}}};
  const client::Sensors read = ParseSensors(FormatSensors(file), "sensors.yaml").value().sensors;
  EXPECT_EQ(read.link, file.sensors.link);
  EXPECT_EQ(read.articulation.value().elastic.at(0).second, "null");
  EXPECT_EQ(read.articulation.value().joint_offsets.at("x/y"), 0.125);
  EXPECT_EQ(FormatSensors({read}), FormatSensors(file));
}

}  // namespace
}  // namespace voxhub
