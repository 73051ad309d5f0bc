#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>

namespace voxhub::client {

// This is a live robot's congestion control. The buffers of a link would take seconds of frames, so
// it goes by delay and not by loss, as WebRTC's does. When frames queue, the rate falls below what
// the link has delivered, and otherwise it rises by a constant. Robots that share a link so
// converge on equal rates. A leaky bucket paces all that is sent. Times are in seconds.
class RateController {
 public:
  double bytes_per_s() const { return bytes_per_s_; }

  // Notes that the camera has taken a frame, and returns how many bytes that may have.
  double BudgetOfNextFrame(double now_s);

  // Both return when the next may be sent. That is infinity while the link seems to have stalled.
  double FrameDueS(double now_s) const;
  double PartDueS(double now_s) const;
  // A part of this size holds the next frame up by little.
  size_t PartBytes() const;

  void Send(uint64_t frame, size_t bytes, double now_s);
  // This is for all else that is sent.
  void Charge(size_t bytes, double now_s);
  // The server had the frame for `held_s`. Without that, the answer says nothing of the link.
  void Answer(uint64_t frame, std::optional<double> held_s, double now_s);
  // This is for a new call, whose link may be another.
  void Restart();

 private:
  static constexpr double kFirstBytesPerS = 150'000;

  struct Flight {
    uint64_t frame = 0;
    double time_s = 0;       // It was sent then, or in `arrivals_` it arrived.
    double total_bytes = 0;  // So many were sent up to its end.
    double frame_bytes = 0;
  };

  double DebtAt(double now_s) const;
  double DueS(double max_debt_s, double now_s) const;
  double MaxQueueS() const;
  double BaseDelayS() const;
  void Adapt(const Flight& flight, double delay_s, double now_s);

  double bytes_per_s_ = kFirstBytesPerS;
  double interval_s_ = 1.0 / 30;  // It is the camera's.
  double last_frame_s_ = -INFINITY;

  double debt_bytes_ = 0;
  double debt_s_ = 0;  // The debt was that at this time.
  double total_bytes_ = 0;
  std::deque<Flight> flights_;
  std::deque<Flight> arrivals_;

  // These are the least delays of this period and of the one before.
  std::array<double, 2> least_delays_s_ = {INFINITY, INFINITY};
  double period_end_s_ = -INFINITY;
  std::array<double, 3> delays_s_{};  // The newest is last.
  double held_s_ = 0;
  double decreased_s_ = -INFINITY;
  double queued_s_ = -INFINITY;  // A queue was last seen then, if only a short one.
};

}  // namespace voxhub::client
