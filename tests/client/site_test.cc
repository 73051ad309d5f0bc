// The commands and the viewer test the rest of the C++ client's Site.
#include "voxhub/site.h"

#include "tests/client/client_fixture.h"

namespace voxhub::client {
namespace {

TEST_F(Client, AWatcherOfAnchorsIsToldOfAMoveAndOfItsUndoing) {
  MapFrames("room", 3);
  const Site site(connection_, "room");
  ASSERT_OK(site.SetAnchor({"dock", Eigen::Isometry3d(Eigen::Translation3d(1, 2, 0))}));
  std::vector<std::vector<Anchor>> news;
  const auto watch = Must(site.WatchAnchors(received_.Into(news)));
  const auto dock_comes_to = [&](const Eigen::Vector3d& position) {
    return received_.Await(
        [&] { return news.back().at(0).map_T_anchor.translation().isApprox(position, 1e-6); });
  };
  ASSERT_TRUE(dock_comes_to({1, 2, 0}));
  ASSERT_OK(site.SetOrigin(Eigen::Isometry3d(Eigen::Translation3d(1, 0, 0))));
  EXPECT_TRUE(dock_comes_to({0, 2, 0}));
  ASSERT_OK(site.Undo());
  EXPECT_TRUE(dock_comes_to({1, 2, 0}));
  EXPECT_OK(watch->status());
  EXPECT_TRUE(absl::IsNotFound(Site(connection_, "attic").WatchAnchors([](auto&) {}).status()));
}

}  // namespace
}  // namespace voxhub::client
