#include "server/mapping/map_writer.h"

#include <algorithm>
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

void MapWriter::Add(MapChanges changes, std::vector<PlacedSubmap> grids) {
  const absl::MutexLock lock(&mutex_);
  for (const KeyframeRecord& keyframe : changes.keyframes) {
    pending_.image_bytes += keyframe.depth.data.size() + keyframe.color.data.size();
  }
  pending_.changes.Append(std::move(changes));
  for (PlacedSubmap& submap : grids) {
    std::erase_if(pending_.grids,
                  [&submap](const PlacedSubmap& old) { return old.id == submap.id; });
    pending_.grids.push_back(std::move(submap));
  }
  ++added_;
}

void MapWriter::WaitForRoom() const {
  const auto has_room = [this] {
    return pending_.image_bytes < kMaxPendingImageBytes &&
           pending_.changes.poses.size() < kMaxPendingPoses;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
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
        uint64_t& durable = durable_frames_[pose.frame.trajectory];
        durable = std::max(durable, pose.frame.number);
      }
    }
    done_ = taken;
  }
}

absl::Status MapWriter::Store(Batch& batch) {
  for (const PlacedSubmap& submap : batch.grids) {
    const std::vector<gpu::Volume>& levels = submap.grids->levels;
    for (int level = 0; level < std::ssize(levels); ++level) {
      batch.changes.grids.push_back(
          {submap.id, level, EncodeVdb(levels[level].Download(*device_))});
    }
  }
  return store_.Commit(batch.changes);
}

}  // namespace voxhub
