#include "server/mapping/map.h"

#include <cmath>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/mapping/submap_loader.h"

namespace voxhub {
namespace {

std::shared_ptr<SharedSubmap> Finished(Submap grids) {
  auto shared = std::make_shared<SharedSubmap>(std::move(grids));
  shared->Finish();
  return shared;
}

}  // namespace

Eigen::AlignedBox3d Everywhere() {
  return {Eigen::Vector3d::Constant(-INFINITY), Eigen::Vector3d::Constant(INFINITY)};
}

Eigen::AlignedBox3d Map::Slot::Bounds() const {
  const Eigen::AlignedBox3d bounds = grids->Bounds();
  return bounds.isEmpty() ? bounds : bounds.transformed(record.map_T_submap);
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
  KeyframeStage stage(MakeDevice(), voxel_size_m());
  // Submaps first: another process may be adding to the file, and adds their trajectories before.
  ASSIGN_OR_RETURN(const std::vector<SubmapRecord> records, store_->ReadSubmaps());
  ASSIGN_OR_RETURN(const std::vector<TrajectorySummary> trajectories, store_->ReadTrajectories());
  for (const TrajectorySummary& t : trajectories) tracks_[t.record.id] = {t.record};
  for (const SubmapRecord& record : records) {
    const auto track = tracks_.find(record.trajectory);
    if (track == tracks_.end()) return absl::DataLossError("a submap has no trajectory");
    ASSIGN_OR_RETURN(LoadedSubmap loaded,
                     LoadSubmap(*store_, record.id, track->second.record.sensors, stage));
    const Slot& slot = slots_[record.id] = {record, Finished(std::move(loaded.grids))};
    if (loaded.rebuilt && store_->writable()) writer_.Add({}, {slot.With(slot.grids->original())});
    last_submap_ = static_cast<uint32_t>(record.id);
  }
  return absl::OkStatus();
}

absl::Status Map::CheckWritable() const {
  if (!store_->writable()) return absl::FailedPreconditionError("the map is open for reading only");
  return writer_.status();
}

absl::StatusOr<TrajectoryId> Map::AddTrajectory(const std::string& robot, const Sensors& sensors) {
  RETURN_IF_ERROR(CheckWritable());
  const absl::MutexLock lock(&mutex_);
  const TrajectoryId id{tracks_.empty() ? 1 : static_cast<uint32_t>(tracks_.rbegin()->first) + 1};
  const Track& track = tracks_[id] = {{id, robot, sensors, id}};
  writer_.Add({.trajectories = {track.record}});
  return id;
}

SubmapId Map::AddSubmap(TrajectoryId trajectory, std::shared_ptr<SharedSubmap> grids,
                        const Eigen::Isometry3d& own_T_submap) {
  const absl::MutexLock lock(&mutex_);
  const SubmapRecord record{SubmapId{++last_submap_}, trajectory,
                            tracks_.at(trajectory).map_T_own * own_T_submap};
  slots_[record.id] = {record, std::move(grids), 0, own_T_submap};
  writer_.Add({.submaps = {record}});
  return record.id;
}

void Map::MoveSubmap(SubmapId id, const Eigen::Isometry3d& own_T_submap) {
  const absl::MutexLock lock(&mutex_);
  Slot& slot = slots_.at(id);
  slot.own_T_submap = own_T_submap;
  slot.record.map_T_submap = tracks_.at(slot.record.trajectory).map_T_own * own_T_submap;
  writer_.Add({.submaps = {slot.record}});
}

void Map::FinishSubmap(SubmapId id) {
  const absl::MutexLock lock(&mutex_);
  const Slot& slot = slots_.at(id);
  slot.grids->Finish();
  writer_.Add({}, {slot.With(slot.grids->original())});
}

Sensors Map::SensorsOf(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  return tracks_.at(trajectory).record.sensors;
}

Standing Map::StandingOf(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  const Track& track = tracks_.at(trajectory);
  return {track.record.component, track.map_T_own};
}

void Map::Rearrange(Rearrangement rearrangement) {
  auto& [trajectories, map_T_submaps, new_grids, changes] = rearrangement;
  std::vector<Slot> old;  // Freeing grids takes long, so they outlive the lock.
  std::vector<PlacedSubmap> unstored;
  const absl::MutexLock lock(&mutex_);
  for (const auto& [id, place] : trajectories) {
    Track& track = tracks_.at(id);
    track.record.component = place.standing.component;
    track.record.map_T_origin = place.map_T_origin;
    track.map_T_own = place.standing.map_T_own;
    changes.trajectories.push_back(track.record);
  }
  for (auto& [id, slot] : slots_) {
    Eigen::Isometry3d pose = slot.record.map_T_submap;
    if (const auto placed = map_T_submaps.find(id); placed != map_T_submaps.end()) {
      pose = placed->second;
      slot.own_T_submap.reset();
    } else if (slot.own_T_submap) {
      pose = tracks_.at(slot.record.trajectory).map_T_own * *slot.own_T_submap;
    }
    if (pose.matrix() == slot.record.map_T_submap.matrix()) continue;
    slot.record.map_T_submap = pose;
    changes.submaps.push_back(slot.record);
  }
  for (auto& [id, grids] : new_grids) {
    Slot& slot = slots_.at(id);
    old.push_back(slot);
    slot.grids = Finished(std::move(grids));
    ++slot.generation;
    unstored.push_back(slot.With(slot.grids->original()));
  }
  for (const SubmapId id : changes.removed_submaps) old.push_back(slots_.extract(id).mapped());
  for (const Slot& slot : old) tiles_.Forget(slot.record.id);
  writer_.Add(std::move(changes), std::move(unstored));
}

absl::Status Map::CheckTrajectory(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  if (tracks_.contains(trajectory)) return absl::OkStatus();
  return absl::NotFoundError(
      absl::StrCat("the map has no trajectory ", static_cast<uint32_t>(trajectory)));
}

TrajectoryId Map::FirstComponent() const {
  std::multimap<TrajectoryId, std::shared_ptr<SharedSubmap>> by_component;
  {
    const absl::MutexLock lock(&mutex_);
    for (const auto& [id, slot] : slots_)
      by_component.emplace(tracks_.at(slot.record.trajectory).record.component, slot.grids);
  }
  for (const auto& [component, grids] : by_component) {
    if (!grids->Bounds().isEmpty()) return component;
  }
  return {};
}

std::vector<Map::Slot> Map::SlotsOf(TrajectoryId component) const {
  const absl::MutexLock lock(&mutex_);
  std::vector<Slot> slots;
  if (!tracks_.contains(component)) return slots;
  const TrajectoryId oldest = tracks_.at(component).record.component;
  for (const auto& [id, slot] : slots_) {
    if (tracks_.at(slot.record.trajectory).record.component == oldest) slots.push_back(slot);
  }
  return slots;
}

// With no lock, since the bounds wait for a robot that is fusing.
std::vector<Map::Slot> Map::SlotsIn(const Region& region) const {
  std::vector<Slot> slots =
      SlotsOf(region.component == TrajectoryId{} ? FirstComponent() : region.component);
  std::erase_if(slots, [&region](const Slot& slot) {
    const Eigen::AlignedBox3d bounds = slot.Bounds();
    return bounds.isEmpty() || !bounds.intersects(region.box);
  });
  return slots;
}

std::optional<PlacedSubmap> Map::Snapshot(gpu::Device& device, SubmapId id) const {
  Slot slot;
  if (const absl::MutexLock lock(&mutex_); slots_.contains(id)) slot = slots_.at(id);
  if (!slot.grids) return std::nullopt;
  return slot.With(slot.grids->Snapshot(device));
}

std::vector<PlacedSubmap> Map::Snapshot(gpu::Device& device, const Region& region) const {
  std::vector<PlacedSubmap> snapshot;
  for (const Slot& slot : SlotsIn(region))
    snapshot.push_back(slot.With(slot.grids->Snapshot(device)));
  return snapshot;
}

std::vector<PlacedSubmap> Map::FinishedSubmaps(const Region& region) const {
  std::vector<PlacedSubmap> finished;
  for (const Slot& slot : SlotsIn(region)) {
    if (slot.grids->finished()) finished.push_back(slot.With(slot.grids->original()));
  }
  return finished;
}

std::map<SubmapId, Eigen::Isometry3d> Map::SubmapPoses(TrajectoryId component) const {
  std::map<SubmapId, Eigen::Isometry3d> poses;
  for (const Slot& slot : SlotsOf(component)) poses[slot.record.id] = slot.record.map_T_submap;
  return poses;
}

std::optional<gpu::Camera> Map::FirstCamera() const {
  const absl::MutexLock lock(&mutex_);
  if (tracks_.empty()) return std::nullopt;
  return tracks_.begin()->second.record.sensors.camera;
}

absl::StatusOr<MapDescription> Map::Describe() {
  writer_.Flush().IgnoreError();  // Readers are served what is stored, even when no more can be.
  MapDescription description;
  ASSIGN_OR_RETURN(description.trajectories, store_->ReadTrajectories());
  ASSIGN_OR_RETURN(description.loop_count, store_->CountLoops());
  for (const Slot& slot : SlotsIn({})) description.bounds.extend(slot.Bounds());
  const absl::MutexLock lock(&mutex_);
  description.submap_count = slots_.size();
  return description;
}

absl::StatusOr<std::vector<PlacedPose>> Map::ReadPoses(FrameId after, int limit) {
  RETURN_IF_ERROR(CheckTrajectory(after.trajectory));
  if (after.number == 0) writer_.Flush().IgnoreError();
  return store_->ReadPoses(after, limit);
}

}  // namespace voxhub
