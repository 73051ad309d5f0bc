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

TEST(Outbox, OfALiveRobotThatIsBehindKeepsTheNewestFrameAndAllSamples) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(live.Push().empty());
  EXPECT_THAT(live.Push(), ElementsAre(1, 2, 3, 4));
  EXPECT_THAT(live.Push(), ElementsAre(5));
  EXPECT_EQ(live.outbox.Pop().at(0).samples().imu_size(), 6);
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(live.Push().empty());
  EXPECT_THAT(live.Drain(), ElementsAre(7, 8, 9, 10));
}

TEST(Outbox, HoldsFramesBackWhileTooManyAreUnansweredButNotSamples) {
  Feeder live{{Pacing::kLive, 1'000'000}};
  for (int i = 0; i < 7; ++i) {
    live.Push();
    EXPECT_EQ(live.outbox.Pop().back().has_frame(), i < 6);
  }
  live.outbox.Discard(1);
  EXPECT_EQ(live.outbox.Pop().back().frame().number(), 7u);
}

// A camera at 30 Hz, and a link that changes every 20 s. The last half of each stretch counts.
TEST(SendWindow, FillsALongLinkAndKeepsTheQueueOfANarrowOneShort) {
  struct Stretch {
    double round_trip_s, frame_s;
    int min_frames;
    double max_delay_s;
  };
  SendWindow window;
  std::deque<std::pair<uint64_t, double>> answers;
  uint64_t number = 0;
  double free_s = 0;
  for (const Stretch& link : {Stretch{0.1, 0.01, 300, 0.12},
                              {0.1, 0.2, 48, 0.61},
                              {0.001, 0.01, 300, 0.02},
                              {0.5, 0.01, 300, 0.52}}) {
    int sent = 0;
    for (int i = 0; i < 600; ++i) {
      const double now_s = static_cast<double>(++number) / 30;
      for (; !answers.empty() && answers.front().second <= now_s; answers.pop_front())
        window.Answer(answers.front().first, answers.front().second);
      if (!window.IsOpen()) continue;
      window.Send(number, now_s);
      free_s = std::max(free_s, now_s) + link.frame_s;
      answers.emplace_back(number, free_s + link.round_trip_s);
      if (i < 300) continue;
      ++sent;
      EXPECT_LT(answers.back().second - now_s, link.max_delay_s);
    }
    EXPECT_GE(sent, link.min_frames) << link.round_trip_s;
  }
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
