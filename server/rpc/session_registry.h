#pragma once

#include <functional>
#include <list>
#include <memory>
#include <string>
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"

namespace voxhub {

// Who is streaming to which map.
class Roster {
 public:
  // Asks a stream to store what it has, and to end with this status. It must not wait.
  using Dismiss = std::function<void(const absl::Status&)>;
  // Gives up its place when it is destroyed.
  using Seat = std::shared_ptr<const void>;

  // If another has that stream id, it is dismissed, and this fails with UNAVAILABLE.
  absl::StatusOr<Seat> Join(const std::string& map, const std::string& stream_id, Dismiss dismiss);
  // Fails if anyone streams to the map, and keeps all others out.
  absl::StatusOr<Seat> Reserve(const std::string& map);

  bool HasRobots();

  // Dismisses all for good, and returns when they have left. Returns whether there were any.
  bool Drain();

 private:
  struct Member {
    std::string map;
    std::string stream_id;
    Dismiss dismiss;  // Empty for a reservation.
  };

  Seat Admit(Member member) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  absl::Mutex mutex_;
  std::list<Member> members_ ABSL_GUARDED_BY(mutex_);
  bool draining_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub
