#include "client/rate_controller.h"

#include <algorithm>

namespace voxhub::client {
namespace {

// However slow the camera, a frame is to take no longer than this on the link.
constexpr double kMaxFrameS = 0.1;
// With an answer this much later than usual, the link seems to have stalled.
constexpr double kStallS = 0.2;

}  // namespace

double RateController::BudgetOfNextFrame(double now_s) {
  constexpr double kGain = 0.1;
  if (std::isfinite(last_frame_s_))
    interval_s_ += kGain * (std::min(now_s - last_frame_s_, 2 * kMaxFrameS) - interval_s_);
  last_frame_s_ = now_s;
  // The last part may have left a debt, which must not cost the frame its quality.
  return bytes_per_s_ * std::min(interval_s_, kMaxFrameS) -
         std::max(DebtAt(now_s) - static_cast<double>(PartBytes()), 0.0);
}

double RateController::DebtAt(double now_s) const {
  return std::max(debt_bytes_ - bytes_per_s_ * (now_s - debt_s_), 0.0);
}

// A frame that fills its interval adds nearly that to the least delay, with no queue at all.
double RateController::MaxQueueS() const { return std::clamp(interval_s_, 0.035, kMaxFrameS); }

double RateController::BaseDelayS() const { return std::ranges::min(least_delays_s_); }

double RateController::DueS(double max_debt_s, double now_s) const {
  constexpr double kFirstDelayS = 0.3;
  const double usual_s = std::isfinite(BaseDelayS()) ? BaseDelayS() + held_s_ : kFirstDelayS;
  if (!flights_.empty() && now_s - flights_.front().time_s > usual_s + MaxQueueS() + kStallS)
    return INFINITY;
  return debt_s_ + debt_bytes_ / bytes_per_s_ - max_debt_s;
}

double RateController::FrameDueS(double now_s) const {
  constexpr double kMaxBurstS = 0.02;
  return DueS(kMaxBurstS, now_s);
}

double RateController::PartDueS(double now_s) const { return DueS(0, now_s); }

size_t RateController::PartBytes() const {
  constexpr double kPartS = 0.008;
  return static_cast<size_t>(std::clamp(kPartS * bytes_per_s_, 1000.0, 256'000.0));
}

void RateController::Charge(size_t bytes, double now_s) {
  debt_bytes_ = DebtAt(now_s) + static_cast<double>(bytes);
  debt_s_ = now_s;
  total_bytes_ += static_cast<double>(bytes);
}

void RateController::Send(uint64_t frame, size_t bytes, double now_s) {
  Charge(bytes, now_s);
  flights_.push_back({frame, now_s, total_bytes_, static_cast<double>(bytes)});
}

void RateController::Answer(uint64_t frame, std::optional<double> held_s, double now_s) {
  constexpr double kPeriodS = 5;
  constexpr double kRateWindowS = 0.3;
  const auto found = std::ranges::find(flights_, frame, &Flight::frame);
  if (found == flights_.end()) return;
  const Flight flight = *found;
  flights_.erase(flights_.begin(), std::next(found));
  if (!held_s) return;

  held_s_ = *held_s;
  const double delay_s = std::max(now_s - flight.time_s - *held_s, 1e-4);
  if (now_s > period_end_s_) {
    least_delays_s_ = {least_delays_s_[1], INFINITY};
    period_end_s_ = now_s + kPeriodS;
  }
  least_delays_s_[1] = std::min(least_delays_s_[1], delay_s);
  delays_s_ = {delays_s_[1], delays_s_[2], delay_s};
  arrivals_.push_back(flight);
  arrivals_.back().time_s += delay_s;
  while (arrivals_.size() > 3 && arrivals_.back().time_s - arrivals_[1].time_s > kRateWindowS)
    arrivals_.pop_front();
  Charge(0, now_s);
  Adapt(flight, delay_s, now_s);
}

void RateController::Adapt(const Flight& flight, double delay_s, double now_s) {
  constexpr double kDecrease = 0.85;
  constexpr double kIncreaseBytesPerS2 = 50'000;
  constexpr double kMinBytesPerS = 4000;
  // After so long with no queue, the link may be far wider, and each answer adds a share.
  constexpr double kCalmS = 3;
  constexpr double kFastIncrease = 1.1;
  // A rate that has never been tried is no measurement.
  constexpr double kMaxHeadroom = 4;
  // The frames that a stall or a lost packet has held up come at once, each less late than the
  // last.
  constexpr double kFallS = 0.01;
  // One late frame may be chance, unless the one before it was later than its own predecessor too.
  constexpr double kRiseS = 0.015;

  const double span_s = arrivals_.back().time_s - arrivals_.front().time_s;
  const double delivered =
      span_s > 0 ? (flight.total_bytes - arrivals_.front().total_bytes) / span_s : bytes_per_s_;
  // A queue would drain while so little is sent. A long delay that stays is that of a longer path.
  const auto [least_s, most_s] = std::ranges::minmax(delays_s_);
  if (flights_.size() <= 1 && most_s - least_s < kFallS && least_s - BaseDelayS() > kStallS) {
    least_delays_s_.fill(least_s);
    queued_s_ = decreased_s_ = -INFINITY;
  }
  if (least_s - BaseDelayS() > MaxQueueS() / 2) queued_s_ = now_s;
  const bool is_rising = std::min(delays_s_[1] - delays_s_[0], delay_s - delays_s_[1]) > kRiseS;
  if ((is_rising ? delay_s : least_s) - BaseDelayS() > MaxQueueS()) {
    if (flight.time_s < decreased_s_ || delay_s < delays_s_.front() - kFallS) return;
    bytes_per_s_ = std::max(kDecrease * std::min(bytes_per_s_, delivered), kMinBytesPerS);
    decreased_s_ = now_s;
    return;
  }
  double wanted = bytes_per_s_ + kIncreaseBytesPerS2 * interval_s_;
  const bool is_calm = now_s - std::max(queued_s_, decreased_s_) > kCalmS &&
                       delay_s - BaseDelayS() < MaxQueueS() / 2;
  if (is_calm) wanted = std::max(wanted, kFastIncrease * bytes_per_s_);
  bytes_per_s_ = std::max(bytes_per_s_, std::min(wanted, kMaxHeadroom * delivered));
  // The link is at least as wide as one frame has shown.
  if (is_calm) bytes_per_s_ = std::max(bytes_per_s_, kDecrease * flight.frame_bytes / delay_s);
}

void RateController::Restart() {
  const double interval_s = interval_s_;
  *this = {};
  interval_s_ = interval_s;
}

}  // namespace voxhub::client
