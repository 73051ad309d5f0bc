#pragma once

#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "server/service/read_replica.h"
#include "server/threads/named_locks.h"
#include "server/threads/thread_pool.h"
#include "storage/cluster.h"

namespace voxhub {

// The maps that one server of a cluster follows, by name. Any thread may call it.
class ReadReplicas {
 public:
  ReadReplicas(Cluster& cluster, Resources resources)
      : cluster_(cluster), resources_(std::move(resources)) {}

  // It has all that was committed before the call, unless the database is away.
  absl::StatusOr<std::shared_ptr<ReadReplica>> Find(const std::string& name);
  // As it is, or null.
  std::shared_ptr<ReadReplica> FindOpen(const std::string& name);

  // Both return at once. A map that is not followed is passed over.
  void CatchUp(const std::string& name);
  void CatchUpAll();

  // Stops following the maps that were deleted, or that nobody has used for so long. Returns
  // whether there were any.
  bool CloseIdle(absl::Duration idle);
  // Returns when each map that is in no use was last asked for.
  std::vector<absl::Time> IdleTimes();

 private:
  struct Entry {
    std::shared_ptr<ReadReplica> replica;
    absl::Time used;
    bool is_due = false;  // A job to catch up is waiting.
  };

  void PostCatchUp(const std::string& name, Entry& entry) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Cluster& cluster_;
  const Resources resources_;
  NamedLocks opening_;
  absl::Mutex mutex_;
  std::map<std::string, Entry> entries_ ABSL_GUARDED_BY(mutex_);
  ThreadPool pool_{{.thread_count = 2, .niceness = 5, .yields = [] { return true; }}};
};

}  // namespace voxhub
