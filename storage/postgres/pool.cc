#include "storage/postgres/pool.h"

#include <algorithm>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"

namespace voxhub::postgres {

absl::Status Pool::Transact(const std::string& begin, absl::Duration timeout, SqlWork work) {
  constexpr absl::Duration kMaxPause = absl::Milliseconds(500);
  const absl::Time deadline = SteadyNow() + timeout;
  for (absl::Duration pause = absl::Milliseconds(10);; pause = std::min(2 * pause, kMaxPause)) {
    absl::Status status = TryOnce(begin, work);
    if (!absl::IsUnavailable(status) || SteadyNow() >= deadline) return status;
    absl::SleepFor(pause);
  }
}

absl::Status Pool::TryOnce(const std::string& begin, SqlWork work) {
  std::unique_ptr<Connection> connection;
  {
    const auto has_room = [this] { return free_count_ > 0; };
    const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
    --free_count_;
    if (!idle_.empty()) {
      connection = std::move(idle_.back());
      idle_.pop_back();
    }
  }
  absl::Status status = absl::UnknownError("");
  const absl::Cleanup give_back = [&] {
    const absl::MutexLock lock(&mutex_);
    ++free_count_;
    // What has broken one connection has most likely broken all.
    if (absl::IsUnavailable(status)) return idle_.clear();
    if (connection && connection->IsIdle()) idle_.push_back(std::move(connection));
  };
  if (!connection) {
    ASSIGN_OR_RETURN(connection, Connection::Open(url_));
  }
  return status = connection->Transaction(begin, [&] { return work(*connection); });
}

}  // namespace voxhub::postgres
