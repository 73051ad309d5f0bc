#include "server/map/shared_submap.h"

#include <utility>

namespace voxhub {

SharedSubmap::SharedSubmap(Submap submap, double voxel_size_m, std::shared_ptr<LruCache> cache)
    : voxel_size_m_(voxel_size_m),
      cache_(std::move(cache)),
      original_(std::make_shared<Submap>(std::move(submap))) {}

SharedSubmap::~SharedSubmap() {
  for (const std::weak_ptr<Submap>& copy : idle_copies_) cache_->Drop(copy.lock().get());
}

void SharedSubmap::Write(gpu::Device& device, absl::FunctionRef<void(Submap&)> change) {
  const absl::MutexLock lock(&content_mutex_);
  // A change that fails may have queued some of its work.
  try {
    change(*original_);
  } catch (...) {
    device.Signal(written_);
    throw;
  }
  device.Signal(written_);
  const absl::MutexLock summary_lock(&mutex_);
  bounds_ = original_->Measure();
  layers_ = {};
  ++write_count_;
}

SubmapBounds SharedSubmap::bounds() const {
  const absl::MutexLock lock(&mutex_);
  return bounds_;
}

absl::StatusOr<SubmapPtr> SharedSubmap::LoadGrids(gpu::Device& device) {
  const std::shared_ptr<Submap> copy = TakeCopy();
  {
    const absl::ReaderMutexLock lock(&content_mutex_);
    device.Await(written_);
    copy->CatchUp(device, *original_);
  }
  return SubmapPtr(copy.get(), [self = shared_from_this(), copy](const Submap* /*done*/) {
    self->ReturnCopy(copy);
  });
}

absl::StatusOr<LayerPtr> SharedSubmap::LoadLayer(gpu::Device& device, LayerId id) {
  uint64_t write_count = 0;
  {
    const absl::MutexLock lock(&mutex_);
    if (layers_[id]) return layers_[id];
    write_count = write_count_;
  }
  const std::shared_ptr<SubmapLayer> layer = MakeLayer(id);
  if (id == kOctreeLayer || id == kScanLayer) {
    // These need no copy of the TSDF.
    const absl::ReaderMutexLock lock(&content_mutex_);
    layer->Update(
        {device, {}, {}, original_->free, voxel_size_m_, original_->octree, &original_->scans});
  } else {
    ASSIGN_OR_RETURN(const SubmapPtr grids, LoadGrids(device));
    // Until its first keyframe, a submap's layers stay empty.
    if (!grids->free.blocks.empty())
      layer->Update({device, grids->levels, grids->Download(device), grids->free, voxel_size_m_});
  }
  const absl::MutexLock lock(&mutex_);
  if (write_count == write_count_) layers_[id] = layer;
  return layer;
}

std::shared_ptr<Submap> SharedSubmap::TakeCopy() {
  std::shared_ptr<Submap> copy;
  const absl::MutexLock lock(&mutex_);
  for (; !copy && !idle_copies_.empty(); idle_copies_.pop_back()) copy = idle_copies_.back().lock();
  cache_->Drop(copy.get());
  return copy ? copy : std::make_shared<Submap>();
}

void SharedSubmap::ReturnCopy(const std::shared_ptr<Submap>& copy) {
  cache_->Keep(copy, copy->Bytes(), LruCache::MemoryKind::kDevice);
  const absl::MutexLock lock(&mutex_);
  idle_copies_.push_back(copy);
}

}  // namespace voxhub
