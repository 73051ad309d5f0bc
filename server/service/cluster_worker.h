#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "server/service/map_registry.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

// What a server of a cluster does unasked: it keeps up with the maps that it follows, and rebuilds
// submaps for other servers.
class ClusterWorker {
 public:
  struct Options {
    Resources resources;
    std::function<bool()> is_busy;                // It takes no jobs meanwhile.
    std::function<void(const std::string&)> log;  // May be empty.
  };

  // `maps` is in `cluster`, and outlives it.
  ClusterWorker(std::shared_ptr<Cluster> cluster, MapRegistry& maps, Options options);
  // Finishes the job that it is at.
  ~ClusterWorker();

 private:
  void Listen();
  void DoJobs();
  absl::StatusOr<GridRecord> Rebuild(const std::string& map, const RebuildOrder& order);

  const std::shared_ptr<Cluster> cluster_;
  MapRegistry& maps_;
  const Options options_;
  std::atomic<bool> stopping_ = false;
  ThreadPool jobs_{{.niceness = 10, .yields = options_.is_busy}};
  ThreadPool upkeep_{{}};
  std::thread listener_;
};

}  // namespace voxhub
