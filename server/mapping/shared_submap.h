#pragma once

#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "server/mapping/submap.h"

namespace voxhub {

// A submap between its robot and its readers. While the robot writes it, readers work on copies
// that are reused, so the robot waits at most for the copying of the leaves that changed. Once it
// is finished, all share the one original.
class SharedSubmap : public std::enable_shared_from_this<SharedSubmap> {
 public:
  explicit SharedSubmap(Submap submap);

  // For the robot alone, until the submap is finished.
  SubmapPtr original() const { return original_; }
  void Write(absl::FunctionRef<void(Submap&)> change);
  void Finish();

  bool finished() const;
  // The submap as it is now. It does not change while it is held.
  SubmapPtr Snapshot(gpu::Device& device);
  // In its own frame.
  Eigen::AlignedBox3d Bounds() const;

 private:
  std::unique_ptr<Submap> TakeCopy();
  void ReturnCopy(std::unique_ptr<Submap> copy);

  const std::shared_ptr<Submap> original_;
  mutable absl::Mutex content_mutex_;  // Held to write the original, and by others to read it.

  mutable absl::Mutex mutex_;
  bool finished_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::unique_ptr<Submap>> idle_copies_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
