// Rebuilds as rows of `voxhub.jobs`. Whoever is at a job holds the lock of its row, which the
// others skip. So a job is free again as soon as its server is gone.
#pragma once

#include <cstdint>
#include <optional>

#include "storage/cluster.h"
#include "storage/postgres/database.h"

namespace voxhub::postgres {

// The writer's side. `database` must outlive it.
class JobQueue final : public RebuildQueue {
 public:
  JobQueue(Database& database, int64_t map_id) : database_(database), map_id_(map_id) {}

  absl::StatusOr<JobId> Post(const RebuildOrder& order) override;
  std::optional<GridRecord> Collect(JobId job) override;

 private:
  Database& database_;
  const int64_t map_id_;
};

// See Cluster::DoJob.
absl::StatusOr<bool> DoNewestJob(Database& database, Cluster::Work work);

}  // namespace voxhub::postgres
