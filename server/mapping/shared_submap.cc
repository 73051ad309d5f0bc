#include "server/mapping/shared_submap.h"

#include <utility>

namespace voxhub {

SharedSubmap::SharedSubmap(Submap submap)
    : original_(std::make_shared<Submap>(std::move(submap))) {}

void SharedSubmap::Write(absl::FunctionRef<void(Submap&)> change) {
  const absl::MutexLock lock(&content_mutex_);
  change(*original_);
}

void SharedSubmap::Finish() {
  const absl::MutexLock lock(&mutex_);
  finished_ = true;
  idle_copies_.clear();
}

bool SharedSubmap::finished() const {
  const absl::MutexLock lock(&mutex_);
  return finished_;
}

SubmapPtr SharedSubmap::Snapshot(gpu::Device& device) {
  if (finished()) return original_;
  std::unique_ptr<Submap> copy = TakeCopy();
  {
    const absl::ReaderMutexLock lock(&content_mutex_);
    copy->CatchUp(device, *original_);
  }
  return {copy.release(), [self = shared_from_this()](Submap* done) {
            self->ReturnCopy(std::unique_ptr<Submap>(done));
          }};
}

Eigen::AlignedBox3d SharedSubmap::Bounds() const {
  const absl::ReaderMutexLock lock(&content_mutex_);
  return original_->Bounds();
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
  if (!finished_) idle_copies_.push_back(std::move(copy));
}

}  // namespace voxhub
