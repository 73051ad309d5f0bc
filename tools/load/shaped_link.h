#pragma once

#include <memory>
#include <string>
#include <thread>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace voxhub {

// Of each direction.
struct LinkShape {
  bool is_plain() const { return delay + jitter == absl::ZeroDuration() && bits_per_s == 0; }

  absl::Duration delay;
  absl::Duration jitter;  // Up to so much more, by chance. Nothing overtakes.
  double bits_per_s = 0;  // 0 for no cap.
};

// A port on loopback that passes connections on to a server, as a slow network would.
class ShapedLink {
 public:
  // `server` is HOST:PORT.
  static absl::StatusOr<std::unique_ptr<ShapedLink>> To(const std::string& server,
                                                        const LinkShape& shape);
  ~ShapedLink();

  const std::string& address() const { return address_; }

 private:
  ShapedLink() = default;
  void Accept(const std::string& host, const std::string& port, const LinkShape& shape);

  int listener_ = -1;
  std::string address_;
  std::thread acceptor_;
};

}  // namespace voxhub
