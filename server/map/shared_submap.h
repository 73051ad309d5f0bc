#pragma once

#include <array>
#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "server/map/lru_cache.h"
#include "server/map/submap_source.h"

namespace voxhub {

// A submap between the robot that writes it and its readers. They work on copies that are reused,
// so the robot waits at most for the copying of the leaves that changed. The cache keeps those that
// are idle.
class SharedSubmap final : public SubmapSource, public std::enable_shared_from_this<SharedSubmap> {
 public:
  SharedSubmap(Submap submap, double voxel_size_m, std::shared_ptr<LruCache> cache);
  ~SharedSubmap() override;

  // For the robot alone.
  SubmapPtr original() const { return original_; }
  void Write(gpu::Device& device, absl::FunctionRef<void(Submap&)> change);

  SubmapBounds bounds() const override;
  absl::StatusOr<SubmapPtr> LoadGrids(gpu::Device& device) override;

 private:
  absl::StatusOr<LayerPtr> LoadLayer(gpu::Device& device, LayerId id) override;
  std::shared_ptr<Submap> TakeCopy();
  void ReturnCopy(const std::shared_ptr<Submap>& copy);

  const double voxel_size_m_;
  const std::shared_ptr<LruCache> cache_;
  const std::shared_ptr<Submap> original_;
  mutable absl::Mutex content_mutex_;  // Held to write the original, and by others to read it.
  gpu::Fence written_ ABSL_GUARDED_BY(content_mutex_);

  mutable absl::Mutex mutex_;
  SubmapBounds bounds_ ABSL_GUARDED_BY(mutex_);
  uint64_t write_count_ ABSL_GUARDED_BY(mutex_) = 0;
  std::array<LayerPtr, kLayerCount> layers_
      ABSL_GUARDED_BY(mutex_);  // One that is out of date is null.
  std::vector<std::weak_ptr<Submap>> idle_copies_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
