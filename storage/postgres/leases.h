// Which server writes which map. Only the database's clock counts.
//
// A lease is a row of `voxhub.maps` that names its holder, and has a token that rises with each new
// holder. Its term only says when another may take it. What keeps a late writer out is the token,
// which every commit checks.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "storage/postgres/pool.h"

namespace voxhub::postgres {

struct Lease {
  // As the last statement of a transaction, after which no other server can take the map until that
  // ends. ABORTED if one has.
  absl::Status Fence(SqlConnection& database);

  int64_t map_id = 0;
  int64_t token = 0;
  int64_t format_version = 0;  // The map had this when the lease was taken.
  std::atomic<bool> lost = false;
};

// Those of one server, which it renews on a thread of its own. Any thread may call it.
class Leases {
 public:
  Leases(const std::string& url, absl::Duration term);
  ~Leases();

  // Others are sent to `address` from now on. Fails with NOT_FOUND or HeldBy. To let go of it gives
  // it up, which must be before this object ends.
  absl::StatusOr<std::shared_ptr<Lease>> Take(const std::string& map, const std::string& address);

  // Starts a transaction that writes. A server that pauses in it has lost its locks within the
  // term.
  std::string BeginWriting() const;
  // This may follow it. The transaction is then UNAVAILABLE if it waits long for a lock.
  std::string LockTimeout() const;

  // Not 0, and new at each start.
  int64_t holder() const { return holder_; }

 private:
  void Renew();
  void GiveUp(const Lease& lease);

  const int64_t holder_;
  const absl::Duration term_;
  Pool pool_;  // Its own, so that no long commit holds up a renewal.
  // Also held while the database is asked, so that its answer is of the leases that are listed.
  absl::Mutex mutex_;
  std::map<std::pair<int64_t, int64_t>, Lease*> held_ ABSL_GUARDED_BY(mutex_);  // By id and token.
  absl::Notification stopping_;
  std::thread renewer_;
};

}  // namespace voxhub::postgres
