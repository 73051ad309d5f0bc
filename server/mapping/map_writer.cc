#include "server/mapping/map_writer.h"

#include <utility>

#include "proto/status/errors.h"
#include "server/mapping/guarded.h"
#include "storage/vdb_codec.h"

namespace voxhub {
namespace {

// Each commit waits for the disk, so additions gather for this long first.
constexpr absl::Duration kCommitInterval = absl::Milliseconds(250);
constexpr size_t kMaxPendingImageBytes = 64 << 20;
constexpr size_t kMaxPendingPoses = 100'000;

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

void MapWriter::Add(TrajectoryRecord trajectory) {
  const absl::MutexLock lock(&mutex_);
  pending_.changes.trajectories.push_back(std::move(trajectory));
  ++added_;
}

void MapWriter::Add(const SubmapRecord& submap) {
  const absl::MutexLock lock(&mutex_);
  pending_.changes.submaps.push_back(submap);
  ++added_;
}

void MapWriter::AddGrids(SubmapPtr finished) {
  const absl::MutexLock lock(&mutex_);
  pending_.finished.push_back(std::move(finished));
  ++added_;
}

void MapWriter::Add(const PoseRecord& pose, std::optional<KeyframeRecord> keyframe) {
  const auto has_room = [this] {
    return pending_.image_bytes < kMaxPendingImageBytes &&
           pending_.changes.poses.size() < kMaxPendingPoses;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
  pending_.changes.poses.push_back(pose);
  if (keyframe) {
    pending_.image_bytes += keyframe->depth.data.size() + keyframe->color.data.size();
    pending_.changes.keyframes.push_back(*std::move(keyframe));
  }
  ++added_;
}

absl::Status MapWriter::Flush() {
  const absl::MutexLock lock(&mutex_);
  const uint64_t mine = awaited_ = added_;
  const auto stored = [this, mine] { return done_ >= mine; };
  mutex_.Await(absl::Condition(&stored));
  return status_;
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
    if (status_.ok()) {
      mutex_.Unlock();
      const absl::Status stored = Guarded([&] { return Store(batch); });
      mutex_.Lock();
      status_ = Within("the map could not be stored", stored);
    }
    if (status_.ok()) {
      for (const PoseRecord& pose : batch.changes.poses) {
        durable_frames_[pose.trajectory] = pose.frame_number;
      }
    }
    done_ = taken;
  }
}

absl::Status MapWriter::Store(Batch& batch) {
  for (const SubmapPtr& submap : batch.finished) {
    for (int level = 0; level < std::ssize(submap->levels); ++level) {
      batch.changes.grids.push_back(
          {submap->record.id, level, EncodeVdb(submap->levels[level].Download(*device_))});
    }
  }
  return store_.Commit(batch.changes);
}

}  // namespace voxhub
