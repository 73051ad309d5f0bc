#include <numeric>
#include <random>

#include "absl/strings/str_replace.h"
#include "tests/status_matchers.h"
#include "tools/recording/columns.h"
#include "tools/recording/depth_file.h"
#include "tools/recording/points_file.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/stamps.h"
#include "tools/recording/table.h"
#include "tools/recording/text.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

constexpr const char* kTable =
    "# a comment\n1305031102.160407 1.5 -2.25\n1305031102.194330 3 4e-1\n";
constexpr const char* kSensors =
    "camera: {width: 640, height: 480, fx: 517.3, fy: 516.5, cx: 318.6, cy: 255.3, "
    "depth_units_per_m: 5000}\nbase_T_camera: [0.1, 0, 1.2, -0.5, 0.5, -0.5, 0.5]\n";

std::string Utf16(const std::string& ascii, bool big_endian) {
  std::string bytes = big_endian ? "\xfe\xff" : "\xff\xfe";
  for (const char c : ascii) bytes += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return bytes;
}

std::string Mutated(std::string text, std::mt19937& random) {
  const std::string alphabet = "0123456789.,;-e \t\n\"#:{}[]&*!\xff";
  for (uint32_t edits = 1 + random() % 4; edits > 0; --edits) {
    text.replace(random() % text.size(), random() % 3, random() % 3,
                 alphabet[random() % alphabet.size()]);
  }
  return text;
}

class Table : public ::testing::Test {
 protected:
  absl::StatusOr<std::vector<TableRow>> TryParse(const std::string& text) {
    return ParseTable(SplitTable(text, "t.txt"), "t.txt",
                      [this](const std::string& w) { warnings_.push_back(w); });
  }
  std::vector<TableRow> Parse(const std::string& text) {
    return TryParse(text).value_or(std::vector<TableRow>());
  }

  std::vector<std::string> warnings_;
};

TEST_F(Table, ReadsTheSameHoweverItWasSaved) {
  const std::string saved[] = {kTable,
                               std::string("\xef\xbb\xbf") + kTable,
                               Utf16(kTable, false),
                               Utf16(kTable, true),
                               std::string("3D poses\n\ntime x y\n") + kTable,
                               "1305031102160407000 1.5 -2.25\n1305031102194330000 3 4e-1\n",
                               "1305031102160407,1.5,-2.25\n1305031102194330,3,4e-1\n",
                               "1305031102160.407 1.5 -2.25\n1305031102194.33 3 4e-1\n",
                               absl::StrReplaceAll(kTable, {{"\n", " \r\n\r\n"}}),
                               absl::StrReplaceAll(kTable, {{" ", "\t"}}),
                               absl::StrReplaceAll(kTable, {{" ", ","}}),
                               absl::StrReplaceAll(kTable, {{" ", ", "}}),
                               absl::StrReplaceAll(kTable, {{" ", ";"}, {".", ","}}),
                               absl::StrReplaceAll(kTable, {{".", ","}})};
  for (const std::string& bytes : saved) {
    const std::vector<TableRow> rows = Parse(Must(DecodeText(bytes)));
    ASSERT_EQ(rows.size(), 2u) << bytes;
    EXPECT_EQ(rows[1].stamp_ns, 1305031102194330000);
    EXPECT_THAT(Must(ParseNumbers(rows[0].rest, rows[0].separator)), ElementsAre(1.5, -2.25))
        << bytes;
  }
  EXPECT_THAT(warnings_, IsEmpty());
}

TEST_F(Table, SortsItsRowsAndNamesEachThatItSkips) {
  std::string kept;
  for (const TableRow& row : Parse("1 a\n2 c\n2 x\n1.5 b\n9 my é.png\n3 d\nnan x\n"))
    kept += row.rest;
  EXPECT_EQ(kept, "abcdmy é.png");
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("t.txt:7: 'nan' is not a stamp"),
                                     HasSubstr("t.txt:4: the stamp 1.500000 goes back"),
                                     HasSubstr("t.txt:3: the stamp 2.000000 repeats")));
  EXPECT_EQ(Must(DecodeText("caf\xe9")), "café");
}

TEST_F(Table, TellsNanosecondsSinceAnyStartOrSaysThatItCannot) {
  for (const int64_t start_ns :
       {0L, 360'815'089'000L, 1'000'000'000'000L, 1'000'000'000'000'000L}) {
    const std::string text = absl::StrCat(start_ns, " a\n", start_ns + 5'000'000, " b\n");
    EXPECT_EQ(Parse(text).at(1).stamp_ns, start_ns + 5'000'000);
  }
  EXPECT_THAT(TryParse("# us or ms?\n50000000000 a\n50000033333 b\n"),
              FailsWith("t.txt:2: the stamps are about 5e+10"));
  EXPECT_THAT(TryParse("1 a\n2 b\n3 c\n1305031102160407000 d\n"),
              FailsWith("t.txt:4: the stamp is not in the unit"));
}

TEST_F(Table, KeepsEveryStampToTheNanosecond) {
  std::mt19937_64 random(5);
  for (int i = 0; i < 2000; ++i) {
    const auto stamp_ns =
        static_cast<int64_t>(random() % 2'000'000'000'000'000'000 >> random() % 60) *
        (i % 2 == 0 ? 1 : -1);
    ASSERT_EQ(Parse(FormatStamp(stamp_ns) + " x").at(0).stamp_ns, stamp_ns);
  }
}

TEST_F(Table, GivesRisingStampsForAnyText) {
  std::mt19937 random(6);
  for (int i = 0; i < 3000; ++i) {
    const std::vector<TableRow> rows = Parse(DecodeText(Mutated(kTable, random)).value_or(""));
    for (size_t r = 1; r < rows.size(); ++r) ASSERT_GT(rows[r].stamp_ns, rows[r - 1].stamp_ns);
  }
}

TEST(Columns, AreFoundInAnyOrderUnderTheirUsualNames) {
  const std::vector<std::string> styles[] = {
      {"timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"},
      {"t [s]", "p_RS_R_x [m]", "p_RS_R_y [m]", "p_RS_R_z [m]", "q_RS_x []", "q_RS_y []",
       "q_RS_z []", "q_RS_w []"},
      {"Time", "PosX", "PosY", "PosZ", "QuatX", "QuatY", "QuatZ", "QuatW"},
      {"sec", "x", "y", "z", "q1", "q2", "q3", "q0"},
      {"header.stamp", "pose.position.x", "pose.position.y", "pose.position.z",
       "pose.orientation.x", "pose.orientation.y", "pose.orientation.z", "pose.orientation.w"}};
  std::mt19937 random(12);
  for (int round = 0; round < 40; ++round) {
    std::vector<std::string> names = styles[round % std::size(styles)];
    names.insert(names.end(), {"v_x", "id"});
    std::vector<int> order(names.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::shuffle(order, random);
    const char* separator = std::array{" ", "\t", ",", ";"}[random() % 4];
    std::string header;
    std::string row;
    for (const int place : order) {
      absl::StrAppend(&header, header.empty() ? "#" : separator, names[place]);
      absl::StrAppend(&row, row.empty() ? "" : separator, place);
    }
    const auto table =
        Must(SelectColumns(SplitTable(absl::StrCat(header, "\n", row), "t"), Columns::kPose));
    ASSERT_EQ(table.lines.at(0).text, "0; 1; 2; 3; 4; 5; 6; 7") << header;
  }
}

TEST(DepthFile, GivesAWholeImageOrAnErrorForAnyBytes) {
  const std::string pixels = "\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c";
  const std::string files[] = {
      "P5\n# by hand\n3 2\n65535\n" + pixels,
      "\x93NUMPY\x01 v {'descr': '>u2', 'fortran_order': False, 'shape': (2, 3), }  \n" + pixels};
  std::mt19937 random(13);
  for (const std::string& file : files) {
    EXPECT_EQ(Must(DecodeDepthFile(file, 1000)).depth.at(2, 1), 0x0b0c);
    for (int i = 0; i < 500; ++i) {
      const absl::StatusOr<DepthFile> read = DecodeDepthFile(Mutated(file, random), 1000);
      ASSERT_TRUE(read.ok() ? std::ssize(read->depth.pixels) <= 9
                            : absl::IsInvalidArgument(read.status()));
    }
  }
}

TEST(Poses, ThatAreNotRigidAreRefused) {
  EXPECT_THAT(PoseFromNumbers(std::vector<double>{0, NAN, 0, 0, 0, 0, 1}), FailsWith("NaN"));
  EXPECT_THAT(PoseFromNumbers(std::vector<double>{0, 0, 0, 0, 0, 0, 2}), FailsWith("norm 2"));
  EXPECT_THAT(PoseFromNumbers(std::vector<double>{0, 0, 0}), FailsWith("there are 3"));
}

TEST(SensorsFile, ReadsBackWhatIsWritten) {
  const client::Sensors sensors =
      Must(ParseSensors(FormatSensors(Must(ParseSensors(kSensors, "s"))), "s")).sensors;
  EXPECT_EQ(sensors.camera.height, 480);
  EXPECT_EQ(sensors.camera.cx, 318.6);
  EXPECT_EQ(sensors.depth_units_per_m, 5000);
  EXPECT_TRUE((sensors.base_T_camera.value() * Eigen::Vector3d(0, 0, 1))
                  .isApprox(Eigen::Vector3d(1.1, 0, 1.2)));
}

TEST(SensorsFile, TakesTabsAndDecimalCommasAndAllOfARealCamera) {
  const std::string yaml =
      "%YAML:1.0\ncamera:\n\twidth: 64\n\theight:\t48\n\tfx: 51,5\n\tfy: 52\n\tcx: 31\n\tcy: 23\n"
      "\tdepth_units_per_m: 4000\n\tdistortion: [0.1, -0.2]\n\tdistortion_model: equidistant\n"
      "\tbody_mask: my mask.png\nother_cameras: [rear]\ncamera_T_color: [0.05, 0, 0, 0, 0, 0, 1]\n"
      "color_camera: {width: 32, height: 18, fx: 1, fy: 2, cx: 3, cy: 4, distortion: [0.3]}\n";
  const auto [sensors, mask, others] =
      Must(ParseSensors(FormatSensors(Must(ParseSensors(yaml, "s"))), "s"));
  EXPECT_EQ(sensors.camera.fx, 51.5);
  EXPECT_EQ(sensors.lens.model, client::Lens::Model::kEquidistant);
  EXPECT_THAT(sensors.lens.coefficients, ElementsAre(0.1, -0.2));
  EXPECT_EQ(sensors.color_camera().height, 18);
  EXPECT_THAT(sensors.color.value().lens.coefficients, ElementsAre(0.3));
  EXPECT_EQ(sensors.color.value().camera_T_color.translation().x(), 0.05);
  EXPECT_EQ(mask, "my mask.png");
  EXPECT_THAT(others, ElementsAre("rear"));
}

TEST(SensorsFile, NamesTheLineAndTheCause) {
  const auto parse = [](const char* from, const char* to) {
    return ParseSensors(absl::StrReplaceAll(kSensors, {{from, to}}), "s.yaml");
  };
  EXPECT_THAT(parse("base_T", "base_t"),
              FailsWith("s.yaml:2: unknown key 'base_t_camera'; did you mean 'base_T_camera'?"));
  EXPECT_THAT(parse("depth_units_per_m", "depth_units"),
              FailsWith("did you mean 'depth_units_per_m'?"));
  EXPECT_THAT(parse("height", "hieght"), FailsWith("did you mean 'height'?"));
  EXPECT_THAT(parse("height", "rows"), FailsWith("the choices are width, height"));
  EXPECT_THAT(parse("517.3", "517,3"), FailsWith("write a decimal point"));
  EXPECT_THAT(parse("fy: 516.5, ", ""), FailsWith("s.yaml:1: there is no fy"));
  EXPECT_THAT(parse("517.3", "wide"), FailsWith("fx must be a number, not 'wide'"));
  EXPECT_THAT(parse("1.2", ".nan"), FailsWith("s.yaml:2: base_T_camera must be a number"));
  EXPECT_THAT(parse("}", ""), FailsWith("not valid YAML"));
}

TEST(SensorsFile, GivesACameraOrALineForAnyText) {
  std::mt19937 random(7);
  for (int i = 0; i < 2000; ++i) {
    const absl::StatusOr<SensorsFile> sensors = ParseSensors(Mutated(kSensors, random), "s.yaml");
    if (sensors.ok()) {
      ASSERT_GT(sensors->sensors.camera.width, 0);
    } else {
      ASSERT_THAT(sensors, FailsWith("s.yaml:"));
    }
  }
}

TEST(PointsFile, ReadsEveryStyleAlikeAndNamesABadLine) {
  std::mt19937 random(11);
  for (int round = 0; round < 200; ++round) {
    const std::string separator = std::array{" ", "\t", ",", ", ", ";"}[random() % 5];
    const bool decimal_comma = separator[0] != ',' && random() % 2 == 0;
    std::string text =
        round % 2 == 0 ? "x" + separator + "y" + separator + "z\n" : "# 3 points\n\n";
    std::vector<Eigen::Vector3d> points(3);
    for (Eigen::Vector3d& point : points) {
      for (int axis = 0; axis < 3; ++axis) {
        point[axis] = (static_cast<int>(random() % 2000) - 1000) / 8.0;
        std::string number = absl::StrCat(point[axis]);
        if (decimal_comma) std::ranges::replace(number, '.', ',');
        absl::StrAppend(&text, number, axis < 2 ? separator : "\n");
      }
    }
    ASSERT_EQ(Must(ParsePoints(text, "p")), points) << text;
  }
  EXPECT_THAT(ParsePoints("1 2 3\n1 2\n", "p"), FailsWith("p:2: '1 2' is no point"));
  EXPECT_THAT(ParsePoints("1 2 nan", "p"), FailsWith("p:1:"));
  EXPECT_THAT(ParsePoints("x,y,z\nn/a,2,3\n1,2,3", "p"), FailsWith("p:2:"));
  EXPECT_THAT(Must(ParsePoints("Z;name;Y;X [mm]\n1;a b;2;3000", "p")),
              ElementsAre(Eigen::Vector3d(3, 2, 1)));
  EXPECT_THAT(ParsePoints("z,y,x\n1,2", "p"), FailsWith("p:1: the header has 3 names"));
  EXPECT_THAT(ParsePoints("1,0,0\n#DIV/0!,2,3\n1,2,3", "p"), FailsWith("p:2:"));
  EXPECT_THAT(ParsePoints("1O.5 a b\n1 2 3", "p"), FailsWith("p:1:"));
  EXPECT_THAT(ParsePoints("x y z", "p"), FailsWith("no points"));
}

}  // namespace
}  // namespace voxhub
