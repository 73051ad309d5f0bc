#include "server/map/map_writer.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/threads/catch_to_status.h"
#include "server/threads/thread_pool.h"

namespace voxhub {
namespace {

// Each commit waits for the disk, so additions gather for this long first.
constexpr absl::Duration kCommitInterval = absl::Milliseconds(250);
constexpr absl::Duration kRetryInterval = absl::Seconds(1);
constexpr size_t kMaxPendingImageBytes = 64 << 20;
constexpr size_t kMaxPendingPoses = 100'000;
constexpr size_t kMaxPendingGrids = 4;

}  // namespace

MapWriter::MapWriter(MapStore& store, std::unique_ptr<gpu::Device> device)
    : store_(store), device_(std::move(device)), thread_([this] { Run(); }) {}

MapWriter::~MapWriter() {
  Flush().IgnoreError();  // Each stream was told of its own failure.
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
  }
  thread_.join();
}

void MapWriter::Batch::Append(Batch later) {
  changes.Append(std::move(later.changes));
  for (auto& [id, submap] : later.grids) grids[id] = std::move(submap);
  image_bytes += later.image_bytes;
}

void MapWriter::Add(MapChanges changes, const std::vector<std::shared_ptr<FinishedSubmap>>& grids) {
  Batch batch{std::move(changes)};
  for (const KeyframeRecord& keyframe : batch.changes.keyframes) {
    batch.image_bytes += keyframe.ImageBytes();
  }
  for (const DetailRecord& detail : batch.changes.details)
    batch.image_bytes += detail.depth.data.size() + detail.color.data.size();
  for (const SketchRecord& sketch : batch.changes.sketches)
    batch.image_bytes += sketch.sketch.size();
  for (const std::shared_ptr<FinishedSubmap>& submap : grids) batch.grids[submap->id()] = submap;
  const absl::MutexLock lock(&mutex_);
  pending_.Append(std::move(batch));
  ++added_;
}

void MapWriter::WaitForRoom() const {
  const auto has_room = [this] {
    return !status_.ok() || (pending_.image_bytes < kMaxPendingImageBytes &&
                             pending_.changes.poses.size() < kMaxPendingPoses &&
                             pending_.grids.size() <= kMaxPendingGrids);
  };
  if (const absl::MutexLock lock(&mutex_); has_room()) return;
  const ThreadPool::Blocking blocking;
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
}

absl::Status MapWriter::Flush() {
  if (const absl::MutexLock lock(&mutex_); done_ == added_) return status_;
  const ThreadPool::Blocking blocking;
  const absl::MutexLock lock(&mutex_);
  const uint64_t mine = awaited_ = added_;
  const auto stored = [this, mine] { return done_ >= mine || !status_.ok(); };
  mutex_.Await(absl::Condition(&stored));
  return status_;
}

bool MapWriter::IsDone() const {
  const absl::MutexLock lock(&mutex_);
  return done_ == added_;
}

absl::Status MapWriter::status() const {
  const absl::MutexLock lock(&mutex_);
  return status_;
}

uint64_t MapWriter::DurableFrame(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = durable_frames_.find(trajectory);
  return found == durable_frames_.end() ? 0 : found->second;
}

void MapWriter::Run() {
  const auto has_work = [this] { return added_ > done_ || stopping_; };
  const auto is_urgent = [this] { return awaited_ > done_; };
  const absl::MutexLock lock(&mutex_);
  while (true) {
    mutex_.Await(absl::Condition(&has_work));
    if (stopping_) return;
    mutex_.AwaitWithTimeout(absl::Condition(&is_urgent), kCommitInterval);
    Batch batch = std::exchange(pending_, {});
    const uint64_t taken = added_;
    mutex_.Unlock();
    const absl::Status stored = CatchToStatus([&] { return Store(batch); });
    mutex_.Lock();
    status_ = Within("the map could not be stored", stored);
    if (!stored.ok()) {
      batch.Append(std::move(pending_));
      pending_ = std::move(batch);
      mutex_.AwaitWithTimeout(absl::Condition(&stopping_), kRetryInterval);
      continue;
    }
    for (const PoseRecord& pose : batch.changes.poses) {
      uint64_t& durable = durable_frames_[pose.frame.trajectory];
      durable = std::max(durable, pose.frame.number);
    }
    done_ = taken;
  }
}

absl::Status MapWriter::Store(Batch& batch) {
  batch.changes.grids.clear();
  for (const auto& [id, submap] : batch.grids)
    batch.changes.grids.push_back(submap->Record(*device_));
  RETURN_IF_ERROR(store_.Commit(batch.changes));
  for (const auto& [id, submap] : std::exchange(batch.grids, {})) submap->MarkStored();
  return absl::OkStatus();
}

}  // namespace voxhub
