#include "server/map/shared_submap.h"

#include <utility>

namespace voxhub {

SharedSubmap::SharedSubmap(Submap submap, double voxel_size_m)
    : voxel_size_m_(voxel_size_m), original_(std::make_shared<Submap>(std::move(submap))) {}

void SharedSubmap::Write(absl::FunctionRef<void(Submap&)> change) {
  const absl::MutexLock lock(&content_mutex_);
  change(*original_);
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
  std::unique_ptr<Submap> copy = TakeCopy();
  {
    const absl::ReaderMutexLock lock(&content_mutex_);
    copy->CatchUp(device, *original_);
  }
  return SubmapPtr(copy.release(), [self = shared_from_this()](Submap* done) {
    self->ReturnCopy(std::unique_ptr<Submap>(done));
  });
}

absl::StatusOr<LayerPtr> SharedSubmap::LoadLayer(gpu::Device& device, LayerId id) {
  uint64_t write_count = 0;
  {
    const absl::MutexLock lock(&mutex_);
    if (layers_[id]) return layers_[id];
    write_count = write_count_;
  }
  ASSIGN_OR_RETURN(const SubmapPtr grids, LoadGrids(device));
  const std::shared_ptr<SubmapLayer> layer = MakeLayer(id);
  // Until its first keyframe, a submap's layers stay empty.
  if (!grids->free.blocks.empty())
    layer->Update({device, grids->levels, grids->Download(device), grids->free, voxel_size_m_});
  const absl::MutexLock lock(&mutex_);
  if (write_count == write_count_) layers_[id] = layer;
  return layer;
}

std::unique_ptr<Submap> SharedSubmap::TakeCopy() {
  if (const absl::MutexLock lock(&mutex_); !idle_copies_.empty()) {
    std::unique_ptr<Submap> copy = std::move(idle_copies_.back());
    idle_copies_.pop_back();
    return copy;
  }
  return std::make_unique<Submap>();
}

void SharedSubmap::ReturnCopy(std::unique_ptr<Submap> copy) {
  const absl::MutexLock lock(&mutex_);
  idle_copies_.push_back(std::move(copy));
}

}  // namespace voxhub
