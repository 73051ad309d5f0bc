#include "client/outbox.h"
#include <gmock/gmock.h>
#include "absl/time/clock.h"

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

TEST(Outbox, OfALiveRobotThatIsBehindKeepsTheNewestFrameAndAllSamples) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(live.Push().empty());
  EXPECT_THAT(live.Push(), ElementsAre(1, 2, 3, 4));
  EXPECT_THAT(live.Push(), ElementsAre(5));
  EXPECT_EQ(live.outbox.Pop().at(0).samples().imu_size(), 6);
  live.outbox.Answer(6);
  // By then the link has carried that frame.
  absl::SleepFor(absl::Milliseconds(300));
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(live.Push().empty());
  EXPECT_THAT(live.Drain(), ElementsAre(7, 8, 9, 10));
}

TEST(Outbox, PutsNoFrameBehindAStaleOne) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  live.Push();
  live.outbox.Pop();
  live.Push();
  // The frame on its way is never answered, so the link has stalled by then.
  absl::SleepFor(absl::Milliseconds(700));
  EXPECT_THAT(live.Push(), ElementsAre(2));
  EXPECT_THAT(live.Push(), ElementsAre(3));
  EXPECT_THAT(live.Drain(), ElementsAre(4));
}

TEST(Outbox, SendsAKeyframesDetailInPartsBehindFrames) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  v1::RobotMessage detail;
  detail.mutable_detail()->mutable_color()->set_data(std::string(5000, 'd'));
  live.outbox.PushDetail(detail);
  std::string joined = live.outbox.Pop().at(0).part().data();
  live.Push();
  EXPECT_EQ(live.outbox.Pop().back().frame().number(), 1u);
  live.outbox.Answer(1);
  for (bool is_last = false; !is_last;) {
    const v1::Part part = live.outbox.Pop().at(0).part();
    ASSERT_FALSE(part.data().empty());
    joined += part.data();
    is_last = part.is_last();
  }
  EXPECT_EQ(joined, detail.SerializeAsString());
}

TEST(Outbox, InALongOutageHandsEachFrameOverOnceAndKeepsTheNewest) {
  Feeder live{{Pacing::kLive, 10'000'000}};
  for (int i = 0; i < 3; ++i) live.Push();
  live.outbox.Acknowledge(2);
  std::vector<uint64_t> handed;
  for (int i = 0; i < 50; ++i) {
    live.Push(/*stalled=*/true);
    for (const v1::RobotMessage& message : live.outbox.Evict().messages) {
      if (message.has_frame()) handed.push_back(message.frame().number());
    }
  }
  ASSERT_EQ(handed.size(), 52u);
  for (size_t i = 0; i < handed.size(); ++i) EXPECT_EQ(handed[i], i + 2);
  const std::vector<v1::RobotMessage> left = live.outbox.Pop();
  EXPECT_EQ(left.at(0).samples().imu_size(), 20);
  EXPECT_EQ(left.at(1).frame().number(), 53u);
  EXPECT_FALSE(left.at(1).frame().backlog());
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
    const v1::Frame frame = live.outbox.Pop().back().frame();
    EXPECT_TRUE(frame.backlog());
    live.outbox.Answer(frame.number());
    for (int i = 0; i < 2; ++i) live.Push();
  }
  EXPECT_GT(sent, 100);
  EXPECT_FALSE(live.outbox.Pop().back().frame().backlog());
}

}  // namespace

}  // namespace voxhub::client
