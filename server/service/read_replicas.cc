#include "server/service/read_replicas.h"

#include <utility>
#include <vector>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/service/map_name.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {

std::shared_ptr<ReadReplica> ReadReplicas::FindOpen(const std::string& name) {
  const absl::MutexLock lock(&mutex_);
  const auto found = entries_.find(name);
  if (found == entries_.end() || !found->second.replica->map().CheckExists().ok()) return nullptr;
  found->second.used = SteadyNow();
  return found->second.replica;
}

absl::StatusOr<std::shared_ptr<ReadReplica>> ReadReplicas::Find(const std::string& name) {
  if (std::shared_ptr<ReadReplica> replica = FindOpen(name)) {
    const ThreadPool::Blocking blocking;
    const absl::Status status = replica->CatchUp();
    if (status.ok() || absl::IsUnavailable(status)) return replica;
    // If it was deleted, another may have its name by now.
    if (!absl::IsNotFound(status)) return status;
  }
  const NamedLocks::Lock opening(opening_, name);
  if (std::shared_ptr<ReadReplica> replica = FindOpen(name)) return replica;
  ASSIGN_OR_RETURN(std::unique_ptr<MapStore> store, cluster_.Follow(name));
  ASSIGN_OR_RETURN(const std::shared_ptr<ReadReplica> replica,
                   ReadReplica::Open(std::move(store), Labelled(resources_, MapLabel(name))));
  const absl::MutexLock lock(&mutex_);
  // Notices that came while it was opened were passed over.
  PostCatchUp(name, entries_[name] = {replica, SteadyNow()});
  return replica;
}

void ReadReplicas::CatchUp(const std::string& name) {
  const absl::MutexLock lock(&mutex_);
  if (entries_.contains(name)) PostCatchUp(name, entries_[name]);
}

void ReadReplicas::CatchUpAll() {
  const absl::MutexLock lock(&mutex_);
  for (auto& [name, entry] : entries_) PostCatchUp(name, entry);
}

void ReadReplicas::PostCatchUp(const std::string& name, Entry& entry) {
  if (std::exchange(entry.is_due, true)) return;
  pool_.Post([this, name] {
    std::shared_ptr<ReadReplica> replica;
    {
      const absl::MutexLock lock(&mutex_);
      if (!entries_.contains(name)) return;
      entries_[name].is_due = false;
      replica = entries_[name].replica;
    }
    const ThreadPool::Blocking blocking;
    // The next reader to ask for the map is told of a failure that lasts.
    CatchToStatus([&replica] { return replica->CatchUp(); }).IgnoreError();
  });
}

std::vector<absl::Time> ReadReplicas::IdleTimes() {
  const absl::MutexLock lock(&mutex_);
  std::vector<absl::Time> times;
  for (const auto& [name, entry] : entries_) {
    if (entry.replica.use_count() == 1) times.push_back(entry.used);
  }
  return times;
}

bool ReadReplicas::CloseIdle(absl::Duration idle) {
  std::vector<std::shared_ptr<ReadReplica>> closed;  // Outlive the lock.
  const absl::MutexLock lock(&mutex_);
  std::erase_if(entries_, [&](const auto& named) {
    const auto& [replica, used, is_due] = named.second;
    const bool is_idle = replica.use_count() == 1 && SteadyNow() - used >= idle;
    if (!is_idle && replica->map().CheckExists().ok()) return false;
    closed.push_back(replica);
    return true;
  });
  return !closed.empty();
}

}  // namespace voxhub
