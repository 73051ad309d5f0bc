#pragma once

#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "server/map/submap_source.h"

namespace voxhub {

// A submap between the robot that writes it and its readers. They work on copies that are reused,
// so the robot waits at most for the copying of the leaves that changed.
class SharedSubmap final : public SubmapSource, public std::enable_shared_from_this<SharedSubmap> {
 public:
  explicit SharedSubmap(Submap submap);

  // For the robot alone.
  SubmapPtr original() const { return original_; }
  void Write(absl::FunctionRef<void(Submap&)> change);

  SubmapBounds extent() const override;
  absl::StatusOr<SubmapPtr> LoadGrids(gpu::Device& device) override;
  absl::StatusOr<OccupancyPtr> LoadOccupancy(gpu::Device& device) override;

 private:
  std::unique_ptr<Submap> TakeCopy();
  void ReturnCopy(std::unique_ptr<Submap> copy);

  const std::shared_ptr<Submap> original_;
  mutable absl::Mutex content_mutex_;  // Held to write the original, and by others to read it.

  mutable absl::Mutex mutex_;
  SubmapBounds extent_ ABSL_GUARDED_BY(mutex_);
  uint64_t write_count_ ABSL_GUARDED_BY(mutex_) = 0;
  OccupancyPtr space_ ABSL_GUARDED_BY(mutex_);  // Null if it is out of date.
  std::vector<std::unique_ptr<Submap>> idle_copies_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
