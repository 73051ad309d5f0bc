// Cameras at 30 Hz share a simulated link, whose clock is simulated too.
#include "client/rate_controller.h"

#include <gmock/gmock.h>

#include <algorithm>
#include <map>
#include <vector>

namespace voxhub::client {
namespace {

class SimulatedLink {
 public:
  struct Outcome {
    double mbit_per_s = 0;
    double frame_share = 0;
    double max_delay_s = 0;
  };

  // Each robot starts two seconds after the one before.
  explicit SimulatedLink(size_t robot_count) : robots_(robot_count) {}

  std::vector<Outcome> Run(double seconds, double mbit_per_s, double round_trip_s) {
    std::vector<Outcome> outcomes(robots_.size());
    const double step_s = 1.0 / 30 / static_cast<double>(robots_.size());
    for (const double end_s = now_s_ + seconds - step_s / 2; now_s_ < end_s; now_s_ += step_s) {
      for (; !answers_.empty() && answers_.begin()->first <= now_s_;
           answers_.erase(answers_.begin())) {
        const auto [time_s, number] = *answers_.begin();
        robots_[number % robots_.size()].Answer(number, 0, time_s);
      }
      const size_t i = ++number_ % robots_.size();
      if (now_s_ < 2.0 * static_cast<double>(i)) continue;
      const double bytes = std::clamp(robots_[i].BudgetOfNextFrame(now_s_), 4500.0, 46'000.0);
      if (robots_[i].FrameDueS(now_s_) > now_s_) continue;
      robots_[i].Send(number_, static_cast<size_t>(bytes), now_s_);
      free_s_ = std::max(free_s_, now_s_) + 8e-6 * bytes / mbit_per_s;
      answers_.emplace(free_s_ + round_trip_s, number_);
      outcomes[i].mbit_per_s += 8e-6 * bytes / seconds;
      outcomes[i].frame_share += 1 / (30 * seconds);
      outcomes[i].max_delay_s = std::max(outcomes[i].max_delay_s, free_s_ + round_trip_s - now_s_);
    }
    return outcomes;
  }
  void Stall(double seconds) { free_s_ = now_s_ + seconds; }

 private:
  std::vector<RateController> robots_;
  std::multimap<double, uint64_t> answers_;
  uint64_t number_ = 0;
  double now_s_ = 0;
  double free_s_ = 0;
};

TEST(RateController, FillsANarrowLinkFromTheFirstFrameWithNoBurst) {
  const auto wifi = SimulatedLink(1).Run(10, 3, 0.03).front();
  EXPECT_GT(wifi.frame_share, 0.95);
  EXPECT_GT(wifi.mbit_per_s, 0.8 * 3);
  EXPECT_LT(wifi.max_delay_s, 0.2);
  const auto poor = SimulatedLink(1).Run(10, 0.5, 0.03).front();
  EXPECT_GT(poor.mbit_per_s, 0.7 * 0.5);
  EXPECT_LT(poor.max_delay_s, 0.5);
}

TEST(RateController, CarriesAllFramesOverALongLink) {
  SimulatedLink link(1);
  EXPECT_GT(link.Run(5, 100, 0.3).front().frame_share, 0.95);
  EXPECT_GT(link.Run(5, 100, 0.3).front().mbit_per_s, 10);
}

TEST(RateController, TellsAJumpInTheRoundTripFromAQueue) {
  SimulatedLink link(1);
  link.Run(20, 100, 0.001);
  link.Run(10, 100, 0.5);
  const auto later = link.Run(10, 100, 0.5).front();
  EXPECT_GT(later.frame_share, 0.99);
  EXPECT_LT(later.max_delay_s, 0.52);
}

TEST(RateController, FollowsALinkThatNarrowsWidensAndStalls) {
  SimulatedLink link(1);
  link.Run(5, 50, 0.03);
  link.Run(5, 2, 0.03);
  EXPECT_LT(link.Run(5, 2, 0.03).front().max_delay_s, 0.2);
  link.Run(5, 50, 0.03);
  EXPECT_GT(link.Run(2, 50, 0.03).front().mbit_per_s, 10);
  link.Stall(0.8);
  EXPECT_LT(link.Run(0.8, 50, 0.03).front().frame_share, 0.5);
  link.Run(0.2, 50, 0.03);
  EXPECT_GT(link.Run(1, 50, 0.03).front().mbit_per_s, 10);
}

TEST(RateController, GivesRobotsThatComeLaterAnEqualShare) {
  SimulatedLink link(8);
  link.Run(30, 25, 0.03);
  for (const auto& robot : link.Run(20, 25, 0.03)) {
    EXPECT_NEAR(robot.mbit_per_s, 25.0 / 8, 0.25 * 25 / 8);
    EXPECT_GT(robot.frame_share, 0.95);
    EXPECT_LT(robot.max_delay_s, 0.2);
  }
}

}  // namespace
}  // namespace voxhub::client
