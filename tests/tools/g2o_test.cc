#include "absl/strings/str_format.h"
#include "tests/server/synthetic_graphs.h"
#include "tests/status_matchers.h"
#include "tools/graphs/g2o_file.h"

namespace voxhub {
namespace {

constexpr const char* kEdge01 = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n";

TEST(G2o, WritesPosesThatReadBackTheSame) {
  for (uint32_t seed = 0; seed < 20; ++seed) {
    graph::Streets<3> streets(1, seed);
    std::string text;
    for (int i = 0; i < 10; ++i) {
      const auto [t, rotation] = SE3::Retract(streets.Noise(100, 2));
      const Eigen::Quaterniond q = rotation.quaternion();
      absl::StrAppendFormat(&text,
                            "EDGE_SE3:QUAT %d %d %.17g %.17g %.17g %.17g %.17g %.17g %.17g %s\n",
                            7 * i, 7 * i + 7, t.x(), t.y(), t.z(), q.x(), q.y(), q.z(), q.w(),
                            "1 0 0 0 0 0 2 0 0 0 0 3 0 0 0 4 0 0 5 0 6");
    }
    const std::string written = FormatG2o(Must(ParseG2o(text, "a")));
    const G2oFile file = Must(ParseG2o(written, "b"));
    EXPECT_EQ(file.ids.back(), 70);
    EXPECT_LT(ChiSquare(std::get<1>(file.graph)), 1e-8);

    // Whatever is done to the text, it is read or refused.
    for (int damage = 0; damage < 50; ++damage) {
      std::string damaged = written;
      damaged[streets.random() % damaged.size()] = static_cast<char>(streets.random());
      damaged.resize(damaged.size() - streets.random() % 3 * 100);
      const auto result = ParseG2o(damaged, "c");
      EXPECT_TRUE(result.ok() || absl::IsInvalidArgument(result.status()));
    }
  }
}

TEST(G2o, NamesWhatIsWrongAndWhere) {
  const auto after_an_edge = [](const std::string& line) {
    return ParseG2o(kEdge01 + line, "a.g2o").status();
  };
  EXPECT_OK(after_an_edge("# A remark\n\nVERTEX_SE2 1 2 3 4\r\nFIX 1"));
  EXPECT_THAT(after_an_edge("EDGE_SE2 1 2 1 0 0 1 0 0 1"), FailsWith("a.g2o:2"));
  EXPECT_THAT(after_an_edge("EDGE_SE2 1 2 1 x 0 1 0 0 1 0 1"), FailsWith("'x'"));
  EXPECT_THAT(after_an_edge("EDGE_SE2 1 2 1 0 0 -1 0 0 1 0 1"), FailsWith("information"));
  EXPECT_THAT(after_an_edge("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1"), FailsWith("to itself"));
  EXPECT_THAT(after_an_edge("VERTEX_XY 1 2 3"), FailsWith("'VERTEX_XY'"));
  EXPECT_THAT(after_an_edge("VERTEX_SE3:QUAT 2 0 0 0 0 0 0 1"), FailsWith("all 2D or all 3D"));
  EXPECT_THAT(after_an_edge("EDGE_SE2 5 6 1 0 0 1 0 0 1 0 1"),
              FailsWith("from vertex 0 to vertex 5"));
}

}  // namespace
}  // namespace voxhub
