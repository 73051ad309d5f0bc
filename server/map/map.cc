#include "server/map/map.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/known_calibration.h"
#include "server/sensors/camera_model.h"

namespace voxhub {

Eigen::AlignedBox3d Everywhere() {
  return {Eigen::Vector3d::Constant(-INFINITY), Eigen::Vector3d::Constant(INFINITY)};
}

SubmapRef Map::Slot::Ref() const {
  const auto source = finished ? std::shared_ptr<SubmapSource>(finished) : active;
  return {record.id,
          generation,
          finished != nullptr,
          record.map_T_submap,
          source->bounds().In(record.map_T_submap),
          source};
}

Map::Map(std::shared_ptr<MapStore> store, Resources resources)
    : store_(std::move(store)),
      resources_(std::move(resources).ForOneMap()),
      writer_(*store_, MakeDevice()),
      tiles_(*resources_.cache) {}

absl::StatusOr<std::shared_ptr<Map>> Map::Open(std::shared_ptr<MapStore> store,
                                               Resources resources) {
  std::shared_ptr<Map> map(new Map(std::move(store), std::move(resources)));
  map->store_->ReportDamageTo([warn = map->resources_.warn](const std::string& name) {
    warn(name + " is damaged, and is left out; `voxhub check --repair` mends that");
  });
  if (map->store_->journal() == nullptr) RETURN_IF_ERROR(map->Load());
  return map;
}

absl::StatusOr<std::shared_ptr<Map>> Map::Reopen() {
  reopened_ = true;
  return Open(store_, resources_);
}

absl::StatusOr<std::shared_ptr<const Site>> Map::ReadSite() const {
  const absl::StatusOr<std::string> bytes = store_->ReadDocument({DocumentKind::kSite});
  absl::StatusOr<Site> site = bytes.ok() ? DecodeSite(*bytes) : bytes.status();
  if (absl::IsDataLoss(site.status())) {
    resources_.warn("the list of anchors and edits is damaged, and is left out");
  } else if (!absl::IsNotFound(site.status())) {
    RETURN_IF_ERROR(site.status());
  }
  return std::make_shared<const Site>(std::move(site).value_or(Site()));
}

absl::Status Map::Load() {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(site_, ReadSite());
  ASSIGN_OR_RETURN(const std::vector<TrajectorySummary> trajectories, store_->ReadTrajectories());
  for (const TrajectorySummary& t : trajectories) trajectories_[t.record.id] = {t.record};
  ASSIGN_OR_RETURN(const std::vector<SubmapRecord> records, store_->ReadSubmaps());
  for (const SubmapRecord& record : records) {
    if (!trajectories_.contains(record.trajectory))
      return absl::DataLossError("a submap has no trajectory");
    ASSIGN_OR_RETURN(auto submap, FinishedSubmap::Open(*store_, resources_, record.id));
    Index(slots_[record.id] = {.record = record, .finished = std::move(submap)});
  }
  ASSIGN_OR_RETURN(const SubmapId last, store_->ReadLastSubmapId());
  last_submap_ = static_cast<uint32_t>(last);
  return absl::OkStatus();
}

void Map::Index(const Slot& slot) {
  const SubmapBounds bounds = slot.Ref().bounds;
  finished_.Put(slot.record.id, bounds.known);
  if (!bounds.surface.isEmpty()) trajectories_.at(slot.record.trajectory).has_surface = true;
}

absl::Status Map::Destroy() {
  RETURN_IF_ERROR(store_->Destroy());
  destroyed_ = true;
  return absl::OkStatus();
}

absl::Status Map::CheckExists() const {
  if (reopened_) return absl::UnavailableError("the map was repaired; try again");
  return destroyed_ ? absl::NotFoundError("the map was deleted") : store_->CheckUsable();
}

absl::Status Map::CheckWritable() const {
  if (!store_->writable()) return absl::FailedPreconditionError("the map is open for reading only");
  RETURN_IF_ERROR(CheckExists());
  return writer_.status();
}

absl::StatusOr<TrajectoryId> Map::AddTrajectory(const std::string& robot, const Sensors& sensors,
                                                const std::string& stream_id) {
  RETURN_IF_ERROR(CheckWritable());
  const absl::MutexLock lock(&mutex_);
  const TrajectoryId id{
      trajectories_.empty() ? 1 : static_cast<uint32_t>(trajectories_.rbegin()->first) + 1};
  const TrajectoryEntry& entry =
      trajectories_[id] = {{id, robot, sensors, id, Eigen::Isometry3d::Identity(), stream_id}};
  writer_.Add({.trajectories = {entry.record}});
  return id;
}

Sensors Map::WithKnownCalibration(const std::string& robot, Sensors sensors) const {
  const absl::MutexLock lock(&mutex_);
  std::vector<const TrajectoryRecord*> known;
  for (const auto& [id, entry] : trajectories_) known.push_back(&entry.record);
  return InheritCalibration(known, robot, std::move(sensors));
}

std::optional<TrajectoryId> Map::FindStream(const std::string& stream_id) const {
  const absl::MutexLock lock(&mutex_);
  for (const auto& [id, entry] : trajectories_) {
    if (!stream_id.empty() && entry.record.stream_id == stream_id) return id;
  }
  return std::nullopt;
}

SubmapId Map::AddSubmap(TrajectoryId trajectory, std::shared_ptr<SharedSubmap> grids,
                        const Eigen::Isometry3d& trajectory_T_submap) {
  const absl::MutexLock lock(&mutex_);
  const SubmapRecord record{SubmapId{++last_submap_}, trajectory,
                            trajectories_.at(trajectory).map_T_trajectory * trajectory_T_submap};
  slots_[record.id] = {
      .record = record, .active = std::move(grids), .trajectory_T_submap = trajectory_T_submap};
  active_.insert(record.id);
  writer_.Add({.submaps = {record}});
  return record.id;
}

void Map::MoveSubmap(SubmapId id, const Eigen::Isometry3d& trajectory_T_submap) {
  const absl::MutexLock lock(&mutex_);
  Slot& slot = slots_.at(id);
  slot.trajectory_T_submap = trajectory_T_submap;
  slot.record.map_T_submap =
      trajectories_.at(slot.record.trajectory).map_T_trajectory * trajectory_T_submap;
  writer_.Add({.submaps = {slot.record}});
}

void Map::FinishSubmap(SubmapId id, SubmapPtr grids) {
  const absl::MutexLock lock(&mutex_);
  Slot& slot = slots_.at(id);
  slot.finished = std::make_shared<FinishedSubmap>(*store_, resources_, id, std::move(grids));
  slot.active = nullptr;
  active_.erase(id);
  Index(slot);
  writer_.Add({}, {slot.finished});
}

bool Map::ShouldFinish(SubmapId id) const {
  const absl::MutexLock lock(&mutex_);
  return slots_.at(id).should_finish;
}

void Map::AskToFinish(SubmapId id) {
  const absl::MutexLock lock(&mutex_);
  slots_.at(id).should_finish = true;
}

SubmapId Map::ReserveSubmapId() {
  const absl::MutexLock lock(&mutex_);
  return SubmapId{++last_submap_};
}

Eigen::Isometry3d Map::OriginOf(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  return trajectories_.at(trajectory).record.map_T_origin;
}

Sensors Map::SensorsOf(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  return trajectories_.at(trajectory).record.sensors;
}

MapCorrection Map::CorrectionOf(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  const TrajectoryEntry& entry = trajectories_.at(trajectory);
  return {entry.record.component, entry.map_T_trajectory, entry.placed_submap};
}

std::shared_ptr<FinishedSubmap> Map::AsFinished(SubmapId id, Submap grids) const {
  return std::make_shared<FinishedSubmap>(*store_, resources_, id,
                                          std::make_shared<const Submap>(std::move(grids)));
}

void Map::Apply(MapUpdate update) {
  auto& [trajectories, sensors, map_T_submaps, new_grids, changes, submaps, site] = update;
  if (site) changes.documents[{DocumentKind::kSite}] = EncodeSite(*site);
  // Detaching and freeing grids take long, so neither is done under the lock.
  std::vector<SubmapId> old_ids = changes.removed_submaps;
  for (const auto& submap : new_grids) old_ids.push_back(submap->id());
  std::vector<std::shared_ptr<FinishedSubmap>> old;
  for (const SubmapId id : old_ids) {
    const absl::MutexLock lock(&mutex_);
    if (slots_.contains(id)) old.push_back(slots_.at(id).finished);
  }
  for (const std::shared_ptr<FinishedSubmap>& submap : old) submap->Detach();

  const absl::MutexLock lock(&mutex_);
  if (site) site_ = std::make_shared<const Site>(*std::move(site));
  for (const SubmapRecord& record : submaps) {
    Slot& slot = slots_.try_emplace(record.id, Slot{record}).first->second;
    slot.record.trajectory = record.trajectory;
    changes.submaps.push_back(slot.record);
  }
  for (auto& [id, calibrated] : sensors) {
    trajectories_.at(id).record.sensors = std::move(calibrated);
    changes.trajectories.push_back(trajectories_.at(id).record);
  }
  for (const auto& [id, place] : trajectories) {
    TrajectoryEntry& entry = trajectories_.at(id);
    entry.map_T_trajectory = place.correction.map_T_trajectory;
    entry.placed_submap = place.correction.placed_submap;
    if (entry.record.component == place.correction.component &&
        entry.record.map_T_origin.matrix() == place.map_T_origin.matrix())
      continue;
    entry.record.component = place.correction.component;
    entry.record.map_T_origin = place.map_T_origin;
    changes.trajectories.push_back(entry.record);
  }
  for (auto& [id, slot] : slots_) {
    Eigen::Isometry3d pose = slot.record.map_T_submap;
    if (const auto placed = map_T_submaps.find(id); placed != map_T_submaps.end()) {
      pose = placed->second;
      slot.trajectory_T_submap.reset();
    } else if (slot.trajectory_T_submap) {
      pose = trajectories_.at(slot.record.trajectory).map_T_trajectory * *slot.trajectory_T_submap;
    }
    if (pose.matrix() == slot.record.map_T_submap.matrix()) continue;
    slot.record.map_T_submap = pose;
    changes.submaps.push_back(slot.record);
    if (slot.finished) Index(slot);
  }
  for (const std::shared_ptr<FinishedSubmap>& submap : new_grids) {
    Slot& slot = slots_.at(submap->id());
    slot.finished = submap;
    ++slot.generation;
    Index(slot);
  }
  for (const SubmapId id : changes.removed_submaps) {
    slots_.erase(id);
    finished_.Remove(id);
  }
  for (const SubmapId id : old_ids) tiles_.Forget(id);
  writer_.Add(std::move(changes), new_grids);
}

absl::Status Map::ApplyChanges(const ChangeSet& change_set, const ReplicatedGrids& grids) {
  std::vector<Slot> old;  // Freeing grids takes long, so they outlive the lock.
  ASSIGN_OR_RETURN(const auto new_site, change_set.has_new_site ? ReadSite() : site());
  const absl::MutexLock lock(&mutex_);
  site_ = new_site;
  for (const TrajectoryRecord& record : change_set.trajectories)
    trajectories_[record.id].record = record;
  for (const SubmapRecord& record : change_set.submaps) {
    if (!trajectories_.contains(record.trajectory))
      return absl::DataLossError("a submap has no trajectory");
    Slot& slot = slots_[record.id];
    // It may have been finished and then rebuilt, in another frame.
    if (slot.active && grids.finished.contains(record.id) &&
        slot.record.map_T_submap.matrix() != record.map_T_submap.matrix())
      ++slot.generation;
    slot.record = record;
    if (slot.finished) {
      Index(slot);
    } else if (!grids.finished.contains(record.id)) {
      slot.active = grids.unfinished.at(record.id);
      active_.insert(record.id);
    }
  }
  for (const auto& [id, submap] : grids.finished) {
    Slot& slot = slots_.at(id);
    old.push_back(slot);
    if (std::exchange(slot.finished, submap)) ++slot.generation;
    slot.active = nullptr;
    active_.erase(id);
    Index(slot);
    tiles_.Forget(id);
  }
  for (const SubmapId id : change_set.removed_submaps) {
    if (auto slot = slots_.extract(id)) old.push_back(std::move(slot.mapped()));
    active_.erase(id);
    finished_.Remove(id);
    tiles_.Forget(id);
  }
  return absl::OkStatus();
}

absl::Status Map::CheckTrajectory(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  if (trajectories_.contains(trajectory)) return absl::OkStatus();
  return absl::NotFoundError(
      absl::StrCat("the map has no trajectory ", static_cast<uint32_t>(trajectory)));
}

std::shared_ptr<const Site> Map::site() const {
  const absl::MutexLock lock(&mutex_);
  return site_;
}

TrajectoryId Map::FirstComponent() const {
  const std::set<TrajectoryId> components = Components();
  return components.empty() ? TrajectoryId{} : *components.begin();
}

std::set<TrajectoryId> Map::Components() const {
  const absl::MutexLock lock(&mutex_);
  std::set<TrajectoryId> components;
  for (const auto& [id, entry] : trajectories_) {
    if (entry.has_surface && !site_->Excludes(id)) components.insert(entry.record.component);
  }
  for (const SubmapId id : active_) {
    const Slot& slot = slots_.at(id);
    if (!slot.active->bounds().surface.isEmpty() && !site_->Excludes(slot.record.trajectory))
      components.insert(trajectories_.at(slot.record.trajectory).record.component);
  }
  return components;
}

std::optional<SubmapRef> Map::FindSubmap(SubmapId id) const {
  const absl::MutexLock lock(&mutex_);
  if (!slots_.contains(id)) return std::nullopt;
  return slots_.at(id).Ref();
}

absl::StatusOr<PlacedSubmap> Map::LoadSubmap(gpu::Device& device, SubmapId id) const {
  const std::optional<SubmapRef> submap = FindSubmap(id);
  if (!submap) return absl::NotFoundError("the submap has merged with others");
  return submap->Load(device);
}

std::vector<SubmapRef> Map::FindSubmaps(const Region& region) const {
  const TrajectoryId member =
      region.component == TrajectoryId{} ? FirstComponent() : region.component;
  const absl::MutexLock lock(&mutex_);
  std::vector<SubmapRef> found;
  if (!trajectories_.contains(member)) return found;
  std::vector<SubmapId> ids = finished_.Touching(region.box);
  ids.insert(ids.end(), active_.begin(), active_.end());
  std::ranges::sort(ids);
  for (const SubmapId id : ids) {
    const Slot& slot = slots_.at(id);
    if (trajectories_.at(slot.record.trajectory).record.component !=
            trajectories_.at(member).record.component ||
        site_->StandingOf(slot.record.trajectory) == Standing::kDropped)
      continue;
    if (SubmapRef ref = slot.Ref(); ref.bounds.known.intersects(region.box))
      found.push_back(std::move(ref));
  }
  return found;
}

std::map<SubmapId, Eigen::Isometry3d> Map::SubmapPoses(const Region& region) const {
  std::map<SubmapId, Eigen::Isometry3d> poses;
  for (const SubmapRef& submap : FindSubmaps(region)) poses[submap.id] = submap.map_T_submap;
  return poses;
}

std::optional<gpu::Camera> Map::FirstCamera() const {
  const absl::MutexLock lock(&mutex_);
  if (trajectories_.empty()) return std::nullopt;
  const Sensors& sensors = trajectories_.begin()->second.record.sensors;
  return EstimatedPinhole(sensors.camera,
                          sensors.calibration.value_or(sensors.initial_calibration));
}

absl::StatusOr<MapDescription> Map::Describe() {
  writer_.Flush().IgnoreError();  // Readers are served what is stored, even when no more can be.
  MapDescription description;
  ASSIGN_OR_RETURN(description.trajectories, store_->ReadTrajectories());
  ASSIGN_OR_RETURN(description.loop_count, store_->CountLoops(site()->ExcludedStreams()));
  for (const SubmapRef& submap : FindSubmaps()) description.bounds.extend(submap.bounds.surface);
  const absl::MutexLock lock(&mutex_);
  std::erase_if(description.trajectories,
                [dropped = site_->StreamsWith(Standing::kDropped)](const TrajectorySummary& t) {
                  return dropped.contains(t.record.id);
                });
  for (const auto& [id, slot] : slots_)
    description.submap_count += site_->Excludes(slot.record.trajectory) ? 0 : 1;
  return description;
}

absl::StatusOr<std::vector<PlacedPose>> Map::ReadPoses(FrameId after, int limit) {
  RETURN_IF_ERROR(CheckTrajectory(after.trajectory));
  if (after.number == 0) writer_.Flush().IgnoreError();
  return store_->ReadPoses(after, limit);
}

}  // namespace voxhub
