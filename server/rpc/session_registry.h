#pragma once

#include <functional>
#include <list>
#include <memory>
#include <string>
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"

namespace voxhub {

// Who is streaming to which map.
class SessionRegistry {
 public:
  // Asks a stream to store what it has, and to end with this status. It must not wait.
  using Evict = std::function<void(const absl::Status&)>;
  // Gives up its place when it is destroyed.
  using SessionHandle = std::shared_ptr<const void>;

  // If another has that stream id, it is dismissed, and this fails with UNAVAILABLE.
  absl::StatusOr<SessionHandle> Join(const std::string& map, const std::string& stream_id,
                                     Evict evict);
  // Fails if anyone streams to the map, and keeps all others out.
  absl::StatusOr<SessionHandle> Reserve(const std::string& map);

  bool HasRobots();

  // Dismisses all for good, and returns when they have left. Returns whether there were any.
  bool Drain();

 private:
  struct Member {
    std::string map;
    std::string stream_id;
    Evict evict;  // Empty for a reservation.
  };

  SessionHandle Admit(Member member) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  absl::Mutex mutex_;
  std::list<Member> members_ ABSL_GUARDED_BY(mutex_);
  bool draining_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub
