#include "server/mapping/map.h"

#include <cmath>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/mapping/submap_loader.h"

namespace voxhub {
namespace {

template <typename Id, typename Value>
Id NextId(const std::map<Id, Value>& existing) {
  return static_cast<Id>(existing.empty() ? 1
                                          : static_cast<uint32_t>(existing.rbegin()->first) + 1);
}

}  // namespace

Eigen::AlignedBox3d Everywhere() {
  return {Eigen::Vector3d::Constant(-INFINITY), Eigen::Vector3d::Constant(INFINITY)};
}

Map::Map(std::unique_ptr<MapStore> store, DeviceFactory make_device)
    : store_(std::move(store)),
      make_device_(std::move(make_device)),
      writer_(*store_, MakeDevice()) {}

absl::StatusOr<std::shared_ptr<Map>> Map::Open(std::unique_ptr<MapStore> store,
                                               DeviceFactory make_device) {
  std::shared_ptr<Map> map(new Map(std::move(store), std::move(make_device)));
  RETURN_IF_ERROR(map->Load());
  return map;
}

absl::Status Map::Load() {
  const absl::MutexLock lock(&mutex_);
  const std::unique_ptr<gpu::Device> device = MakeDevice();
  // Submaps first: another process may be adding to the file, and adds their trajectories before.
  ASSIGN_OR_RETURN(const std::vector<SubmapRecord> records, store_->ReadSubmaps());
  ASSIGN_OR_RETURN(const std::vector<TrajectorySummary> trajectories, store_->ReadTrajectories());
  for (const TrajectorySummary& t : trajectories) sensors_[t.record.id] = t.record.sensors;
  for (const SubmapRecord& record : records) {
    const auto sensors = sensors_.find(record.trajectory);
    if (sensors == sensors_.end()) return absl::DataLossError("a submap has no trajectory");
    ASSIGN_OR_RETURN(const std::vector<GridRecord> grids, store_->ReadGrids(record.id));
    ASSIGN_OR_RETURN(Submap submap, grids.empty()
                                        ? RebuildSubmap(*device, record, sensors->second, *store_)
                                        : LoadSubmap(*device, record, grids));
    const auto shared = submaps_[record.id] = std::make_shared<SharedSubmap>(std::move(submap));
    shared->Finish();
    if (grids.empty() && store_->writable()) writer_.AddGrids(shared->original());
  }
  return absl::OkStatus();
}

absl::StatusOr<TrajectoryId> Map::AddTrajectory(const std::string& robot, const Sensors& sensors) {
  if (!store_->writable()) return absl::FailedPreconditionError("the map is open for reading only");
  RETURN_IF_ERROR(writer_.status());
  const absl::MutexLock lock(&mutex_);
  const TrajectoryId id = NextId(sensors_);
  sensors_[id] = sensors;
  writer_.Add(TrajectoryRecord{id, robot, sensors});
  return id;
}

std::shared_ptr<SharedSubmap> Map::AddSubmap(Submap submap) {
  const absl::MutexLock lock(&mutex_);
  const SubmapId id = submap.record.id = NextId(submaps_);
  writer_.Add(submap.record);
  return submaps_[id] = std::make_shared<SharedSubmap>(std::move(submap));
}

void Map::MoveSubmap(SharedSubmap& submap, const Eigen::Isometry3d& map_T_submap) {
  submap.Write([&](Submap& content) { content.record.map_T_submap = map_T_submap; });
  writer_.Add(submap.record());
}

void Map::FinishSubmap(SharedSubmap& submap) {
  submap.Finish();
  writer_.AddGrids(submap.original());
}

std::vector<std::shared_ptr<SharedSubmap>> Map::Submaps() const {
  const absl::MutexLock lock(&mutex_);
  std::vector<std::shared_ptr<SharedSubmap>> submaps;
  submaps.reserve(submaps_.size());
  for (const auto& [id, submap] : submaps_) submaps.push_back(submap);
  return submaps;
}

std::vector<SubmapPtr> Map::FinishedSubmaps() const {
  std::vector<SubmapPtr> finished;
  for (const auto& submap : Submaps()) {
    if (submap->finished()) finished.push_back(submap->original());
  }
  return finished;
}

std::vector<SubmapPtr> Map::Snapshot(gpu::Device& device, const Eigen::AlignedBox3d& region) const {
  std::vector<SubmapPtr> snapshot;
  for (const auto& submap : Submaps()) {
    const Eigen::AlignedBox3d bounds = submap->Bounds();
    if (!bounds.isEmpty() && bounds.intersects(region))
      snapshot.push_back(submap->Snapshot(device));
  }
  return snapshot;
}

std::optional<gpu::Camera> Map::FirstCamera() const {
  const absl::MutexLock lock(&mutex_);
  if (sensors_.empty()) return std::nullopt;
  return sensors_.begin()->second.camera;
}

absl::StatusOr<MapDescription> Map::Describe() {
  writer_.Flush().IgnoreError();  // Readers are served what is stored, even when no more can be.
  MapDescription description;
  ASSIGN_OR_RETURN(description.trajectories, store_->ReadTrajectories());
  for (const auto& submap : Submaps()) {
    description.bounds.extend(submap->Bounds());
    ++description.submap_count;
  }
  return description;
}

absl::StatusOr<std::vector<MapPose>> Map::ReadPoses(TrajectoryId trajectory, uint64_t after_frame,
                                                    int limit) {
  if (after_frame == 0) writer_.Flush().IgnoreError();
  ASSIGN_OR_RETURN(const std::vector<PoseRecord> records,
                   store_->ReadPoses(trajectory, after_frame, limit));
  const absl::MutexLock lock(&mutex_);
  if (!sensors_.contains(trajectory)) {
    return absl::NotFoundError(
        absl::StrCat("the map has no trajectory ", static_cast<uint32_t>(trajectory)));
  }
  std::vector<MapPose> poses;
  for (const PoseRecord& pose : records) {
    const auto submap = submaps_.find(pose.submap);
    if (submap == submaps_.end()) return absl::DataLossError("a pose has no submap");
    poses.push_back({pose.frame_number, pose.stamp_ns,
                     submap->second->record().map_T_submap * pose.submap_T_camera, pose.state});
  }
  return poses;
}

}  // namespace voxhub
