#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"

#include "server/map/resources.h"
#include "server/map/submap_source.h"
#include "storage/map_store.h"

namespace voxhub {

// As the store keeps it.
GridRecord EncodeSubmap(gpu::Device& device, SubmapId id, const Submap& submap,
                        double voxel_size_m);

// A submap that no longer changes, and that pages between the store and memory. Readers always get
// it as it is stored, rounding and all, so no result depends on the budget. If what is stored is
// damaged, it is reported and made again from the keyframes.
class FinishedSubmap final : public SubmapSource {
 public:
  // `store` and `resources` must outlive it. It holds `grids` until they are encoded.
  FinishedSubmap(MapStore& store, const Resources& resources, SubmapId id, SubmapPtr grids);
  // The same for grids that are encoded already.
  static absl::StatusOr<std::shared_ptr<FinishedSubmap>> Of(MapStore& store,
                                                            const Resources& resources,
                                                            GridRecord record);
  // Of one that the store lists. If a crash left it unfinished, it is finished now. In a map that
  // is followed, it keeps to the grids that one revision `made`.
  static absl::StatusOr<std::shared_ptr<FinishedSubmap>> Open(
      MapStore& store, const Resources& resources, SubmapId id,
      std::optional<Revision> made = std::nullopt);
  ~FinishedSubmap() override;

  SubmapBounds bounds() const override { return bounds_; }
  bool IsWithWriter() const override { return with_writer_; }
  absl::StatusOr<SubmapPtr> LoadGrids(gpu::Device& device) override;

  // For the writer. The record stays in memory until it is stored.
  SubmapId id() const { return id_; }
  GridRecord Record(gpu::Device& device);
  void MarkStored();
  // Before the store gets other grids for this id, or loses it: takes the record back into memory,
  // for the readers that are still at work.
  void Detach();

 private:
  FinishedSubmap(MapStore& store, const Resources& resources, SubmapId id,
                 const SubmapBounds& bounds, std::optional<Revision> made = std::nullopt);

  absl::StatusOr<LayerPtr> LoadLayer(gpu::Device& device, LayerId id) override;
  void Encode(gpu::Device& device) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Rewrite(gpu::Device& device) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<std::string> Read(GridPart part) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  template <typename Page, typename Decode>
  absl::StatusOr<std::shared_ptr<const Page>> PageIn(gpu::Device& device,
                                                     std::weak_ptr<const Page>& slot,
                                                     LruCache::MemoryKind kind,
                                                     const Decode& decode);

  MapStore& store_;
  const Resources& resources_;
  const SubmapId id_;
  const SubmapBounds bounds_;
  const std::optional<Revision> made_;
  std::atomic<bool> with_writer_ = false;

  absl::Mutex mutex_;
  SubmapPtr unencoded_ ABSL_GUARDED_BY(mutex_);
  std::optional<GridRecord> record_ ABSL_GUARDED_BY(mutex_);  // While the store lacks it.
  bool detached_ ABSL_GUARDED_BY(mutex_) = false;
  std::weak_ptr<const Submap> grids_ ABSL_GUARDED_BY(mutex_);
  std::array<std::weak_ptr<const SubmapLayer>, kLayerCount> layers_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
