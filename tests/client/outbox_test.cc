#include "client/outbox.h"
#include <gmock/gmock.h>

namespace voxhub::client {
namespace {

using ::testing::ElementsAre;

constexpr int64_t kFrameNs = 100'000'000;

struct Feeder {
  // A sample and a frame of 10 kB. Returns the frames that made room.
  std::vector<uint64_t> Push(bool stalled = false) {
    v1::Samples samples;
    samples.add_imu()->set_stamp_ns(++count * kFrameNs);
    EXPECT_TRUE(outbox.Push(samples));
    v1::Frame frame;
    frame.set_stamp_ns(count * kFrameNs);
    frame.mutable_depth()->set_data(std::string(10'000, 'x'));
    return outbox.Push(frame, stalled, [](uint64_t /*number*/) {}).value().skipped;
  }

  // The numbers of all frames that are left.
  std::vector<uint64_t> Drain() {
    outbox.Close();
    std::vector<uint64_t> numbers;
    for (auto messages = outbox.Pop(); !messages.empty(); messages = outbox.Pop())
      numbers.push_back(messages.back().frame().number());
    return numbers;
  }

  Outbox outbox;
  int64_t count = 0;
};

TEST(Outbox, OfALiveRobotSkipsTheOldestFrameButNotItsSamples) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(live.Push().empty());
  EXPECT_THAT(live.Push(), ElementsAre(1));
  EXPECT_EQ(live.outbox.Pop().at(0).samples().imu_size(), 2);
  EXPECT_THAT(live.Drain(), ElementsAre(3, 4, 5));
}

TEST(Outbox, SendsAgainWhatTheServerLacksWithTheSamplesBeforeIt) {
  Feeder replay{{Pacing::kReplay, 1'000'000}};
  for (int i = 0; i < 50; ++i) {
    replay.Push();
    replay.outbox.Pop();
  }
  replay.outbox.Acknowledge(40);
  replay.outbox.Discard(48);
  replay.outbox.Interrupt();
  EXPECT_TRUE(replay.outbox.Pop().empty());
  replay.outbox.Rewind(45);
  const std::vector<v1::RobotMessage> first = replay.outbox.Pop();
  EXPECT_EQ(first.at(0).samples().imu(0).stamp_ns(), 25 * kFrameNs);
  EXPECT_EQ(first.at(1).frame().number(), 46u);
  EXPECT_THAT(replay.Drain(), ElementsAre(47, 49, 50));
}

TEST(Outbox, ThinsABacklogEvenlyToItsBound) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  for (int i = 0; i < 600; ++i) live.Push(/*stalled=*/true);
  const std::vector<uint64_t> kept = live.Drain();
  EXPECT_NEAR(kept.size(), 75, 1);
  EXPECT_EQ(kept.back(), 600u);
  for (size_t i = 1; i < kept.size(); ++i) EXPECT_LE(kept[i] - kept[i - 1], 16u);
}

TEST(Outbox, CatchesUpEvenOverALinkThatIsSlowerThanTheCamera) {
  Feeder live{{Pacing::kLive, 10'000'000}};
  for (int i = 0; i < 100; ++i) live.Push(/*stalled=*/true);
  int sent = 0;
  for (; live.outbox.HasBacklog(); ++sent) {
    ASSERT_LT(sent, 200);
    EXPECT_TRUE(live.outbox.Pop().back().frame().backlog());
    for (int i = 0; i < 2; ++i) live.Push();
  }
  EXPECT_GT(sent, 100);
  EXPECT_FALSE(live.outbox.Pop().back().frame().backlog());
}

}  // namespace

}  // namespace voxhub::client
