#include "tools/viewer/origin_check.h"
#include "tests/status_matchers.h"

namespace voxhub {
namespace {

TEST(OriginCheck, AdmitsAddressesAndGivenNamesFromTheirOwnPageOnly) {
  const std::vector<std::string> names = {"maps.example"};
  for (const std::string host :
       {"127.0.0.1:7448", "LocalHost:1", "[::1]:7448", "[::1]", "10.0.0.7", "maps.example:443"}) {
    EXPECT_OK(Admit({host}, names));
    EXPECT_OK(Admit({host, "http://" + host, "same-origin"}, names));
    EXPECT_THAT(Admit({host, "http://" + host + "0"}, names), FailsWith("only its own page"));
    EXPECT_THAT(Admit({host, "null"}, names), FailsWith("only its own page"));
    EXPECT_THAT(Admit({host, "", "cross-site"}, names), FailsWith("only its own page"));
  }
  for (const std::string host : {"", "other.example", "127.0.0.1.example:80", "localhost.example",
                                 "[", "[]", "maps.example:x"}) {
    EXPECT_THAT(Admit({host, "http://" + host}, names), FailsWith("--allow-host")) << host;
  }
}

}  // namespace

}  // namespace voxhub
