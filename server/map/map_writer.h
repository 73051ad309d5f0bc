#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "gpu/device.h"
#include "server/map/finished_submap.h"
#include "storage/map_store.h"

namespace voxhub {

// Stores a map's changes on a thread of its own, several in each commit. A commit that fails is
// tried again, together with all that came after it, so that the file never has a hole.
class MapWriter {
 public:
  MapWriter(MapStore& store, std::unique_ptr<gpu::Device> device);
  // Stores what is left.
  ~MapWriter();

  // All goes into one commit.
  void Add(MapChanges changes, const std::vector<std::shared_ptr<FinishedSubmap>>& grids = {});
  // Returns at once, unless the disk is far behind.
  void WaitForRoom() const;

  // Returns when all that was added before is stored, or cannot be.
  absl::Status Flush();
  // Whether all is stored.
  bool IsDone() const;
  // Of the latest commit.
  absl::Status status() const;
  // The last frame of the trajectory that is stored.
  uint64_t DurableFrame(TrajectoryId trajectory) const;

 private:
  struct Batch {
    void Append(Batch later);

    MapChanges changes;
    std::map<SubmapId, std::shared_ptr<FinishedSubmap>> grids;
    size_t image_bytes = 0;
  };

  void Run();
  absl::Status Store(Batch& batch);

  MapStore& store_;
  const std::unique_ptr<gpu::Device> device_;

  mutable absl::Mutex mutex_;
  Batch pending_ ABSL_GUARDED_BY(mutex_);
  // Counts of additions.
  uint64_t added_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t awaited_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t done_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
  std::map<TrajectoryId, uint64_t> durable_frames_ ABSL_GUARDED_BY(mutex_);

  std::thread thread_;
};

}  // namespace voxhub
