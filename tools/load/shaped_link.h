#pragma once

#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"

namespace voxhub {

// Of each direction.
struct LinkShape {
  bool is_plain() const {
    return delay + jitter + stall == absl::ZeroDuration() && bits_per_s.empty() && loss == 0;
  }

  absl::Duration delay;
  absl::Duration jitter;  // Up to so much more, by chance. Nothing overtakes.
  // Each holds for one period, in turn. There is no cap if it is empty.
  std::vector<double> bits_per_s;
  // This share of packets is lost. As with TCP, each is sent again, and holds up those behind it.
  double loss = 0;
  absl::Duration stall;  // It carries nothing for so long, at the end of each period.
  absl::Duration period = absl::Seconds(5);
};

// A port on loopback that passes connections on to a server, as a slow network would. They share
// its bandwidth, and one queue.
class ShapedLink {
 public:
  // `server` is HOST:PORT.
  static absl::StatusOr<std::unique_ptr<ShapedLink>> To(const std::string& server,
                                                        const LinkShape& shape);
  ~ShapedLink();

  const std::string& address() const { return address_; }
  // Breaks the connections that it has now.
  void Cut();

 private:
  ShapedLink() = default;
  void Accept(const std::string& host, const std::string& port, const LinkShape& shape);

  int listener_ = -1;
  std::string address_;
  absl::Mutex mutex_;
  std::vector<int> ends_ ABSL_GUARDED_BY(mutex_);
  std::thread acceptor_;
};

}  // namespace voxhub
