#include "client/spool.h"

#include <gmock/gmock.h>

#include <fstream>

#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"

namespace voxhub::client {
namespace {

class Spooling : public ::testing::Test {
 protected:
  absl::StatusOr<std::unique_ptr<Spool>> Open(const std::string& map, const std::string& id) {
    open_.set_map(map);
    open_.set_stream_id(id);
    return Spool::Open(folder_.path() / "spool", 100'000, open_);
  }

  // They have 1 kB each, and come at 10 Hz.
  void AppendFrames(Spool& spool, int count) {
    for (int i = 0; i < count; ++i) {
      v1::RobotMessage message;
      message.mutable_frame()->set_number(++number_);
      message.mutable_frame()->set_stamp_ns(number_ * 100'000'000);
      message.mutable_frame()->mutable_depth()->set_data(std::string(1000, 'x'));
      ASSERT_OK(spool.Append({&message, 1}));
    }
  }

  static std::vector<int> NumbersIn(const Spool& spool) {
    std::vector<int> numbers;
    const Spool::Segment segment = spool.OldestSegment().value_or(Spool::Segment());
    for (const auto& file : segment.files) numbers.push_back(std::stoi(file.stem()));
    return numbers;
  }

  ScratchFolder folder_;
  v1::OpenStream open_;
  int64_t number_ = 0;
};

TEST_F(Spooling, ThinsABacklogToItsBoundAndThenDropsTheOldest) {
  auto spool = Must(Open("hall", "a"));
  AppendFrames(*spool, 300);
  EXPECT_TRUE(NumbersIn(*spool).empty());
  spool.reset();
  spool = Must(Open("hall", "b"));
  const std::vector<int> kept = NumbersIn(*spool);
  ASSERT_EQ(kept.size(), 75u);
  for (int i = 0; i < 75; ++i) EXPECT_EQ(kept[i], 1 + 4 * i);

  AppendFrames(*spool, 2000);
  spool->CloseSegment();
  EXPECT_LE(spool->bytes(), 100'000u);
  EXPECT_GT(NumbersIn(*spool).front(), 1400);
  spool->Remove(spool->OldestSegment().value());
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(folder_.path() / "spool"), {}), 2);
}

TEST_F(Spooling, KeepsTheStreamOfOneRobotAndMapOnly) {
  v1::SpoolState state;
  state.set_max_frame_number(7);
  state.mutable_map_t_odom();
  {
    const auto spool = Must(Open("hall", "first"));
    ASSERT_OK(spool->Save(state));
    EXPECT_THAT(Open("hall", "rival"), FailsWith("another robot uses"));
  }
  EXPECT_TRUE(Must(Open("hall", "second"))->restored().has_map_t_odom());
  EXPECT_EQ(open_.stream_id(), "first");
  EXPECT_FALSE(Must(Open("yard", "third"))->restored().has_map_t_odom());
  EXPECT_EQ(open_.stream_id(), "third");
  std::ofstream(folder_.path() / "spool/state") << "\xff\xff";
  EXPECT_FALSE(Must(Open("yard", "fourth"))->restored().has_map_t_odom());
  EXPECT_EQ(open_.stream_id(), "fourth");
  EXPECT_THAT(Spool::Open(folder_.path() / "spool/state/under", 1, open_),
              FailsWith("cannot write"));
}

}  // namespace
}  // namespace voxhub::client
