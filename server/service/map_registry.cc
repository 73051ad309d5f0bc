#include "server/service/map_registry.h"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/service/map_name.h"
#include "server/threads/catch_to_status.h"
#include "storage/folder_catalog.h"

namespace voxhub {
namespace {

constexpr double kMinVoxelSizeM = 0.002;
constexpr double kMaxVoxelSizeM = 0.5;

absl::Status CheckVoxelSize(double voxel_size_m) {
  if (voxel_size_m >= kMinVoxelSizeM && voxel_size_m <= kMaxVoxelSizeM) return absl::OkStatus();
  return Invalid("the voxel size is ", voxel_size_m, "; it must be ", kMinVoxelSizeM, " to ",
                 kMaxVoxelSizeM, " metres");
}

absl::StatusOr<std::shared_ptr<Map>> OpenMap(absl::StatusOr<std::unique_ptr<MapStore>> store,
                                             const std::string& label, const Resources& resources) {
  RETURN_IF_ERROR(Within(label, store.status()));
  return Within(label, Map::Open(*std::move(store), Labelled(resources, label)));
}

absl::Status Taken(const std::string& name) {
  return absl::AlreadyExistsError(
      absl::StrCat(MapLabel(name), " exists already; choose another name, or delete it first"));
}

}  // namespace

MapRegistry::MapRegistry(std::shared_ptr<MapCatalog> catalog, Resources resources)
    : catalog_(std::move(catalog)), resources_(std::move(resources)) {}

absl::StatusOr<std::unique_ptr<MapRegistry>> MapRegistry::InFolder(
    const std::filesystem::path& folder, Resources resources) {
  ASSIGN_OR_RETURN(std::unique_ptr<MapCatalog> catalog, OpenFolderCatalog(folder));
  return std::unique_ptr<MapRegistry>(new MapRegistry(std::move(catalog), std::move(resources)));
}

absl::StatusOr<std::unique_ptr<MapRegistry>> MapRegistry::OfFile(const std::filesystem::path& file,
                                                                 Access access,
                                                                 const std::string& name,
                                                                 Resources resources) {
  std::unique_ptr<MapRegistry> library(new MapRegistry(nullptr, std::move(resources)));
  const absl::MutexLock lock(&library->mutex_);
  ASSIGN_OR_RETURN(library->held_[name].map,
                   OpenMap(OpenMapFile(file, access), file.string(), library->resources_));
  return library;
}

std::unique_ptr<MapRegistry> MapRegistry::InCluster(std::shared_ptr<Cluster> cluster,
                                                    Resources resources) {
  Cluster& followed = *cluster;
  std::unique_ptr<MapRegistry> library(new MapRegistry(std::move(cluster), std::move(resources)));
  library->replicas_.emplace(followed, library->resources_);
  return library;
}

std::map<std::string, std::shared_ptr<Map>> MapRegistry::HeldMaps() const {
  const absl::MutexLock lock(&mutex_);
  std::map<std::string, std::shared_ptr<Map>> maps;
  for (const auto& [name, holding] : held_) maps[name] = holding.map;
  return maps;
}

absl::StatusOr<std::vector<std::string>> MapRegistry::Names() const {
  ASSIGN_OR_RETURN(const std::vector<std::string> shelved,
                   catalog_ ? catalog_->Names() : std::vector<std::string>());
  std::set<std::string> names(shelved.begin(), shelved.end());
  std::erase_if(names, [](const std::string& name) { return !CheckMapName(name).ok(); });
  for (const auto& [name, map] : HeldMaps()) {
    if (map->CheckExists().ok()) names.insert(name);
  }
  return std::vector(names.begin(), names.end());
}

absl::Status MapRegistry::NoSuchMap(const std::string& name) const {
  constexpr size_t kMaxListed = 10;
  ASSIGN_OR_RETURN(std::vector<std::string> names, Names());
  if (names.size() > kMaxListed) {
    names.resize(kMaxListed);
    names.emplace_back("...");
  }
  return absl::NotFoundError(absl::StrCat("map '", name, "' not found; the server has ",
                                          names.empty() ? "none" : absl::StrJoin(names, ", ")));
}

absl::StatusOr<std::shared_ptr<Map>> MapRegistry::Find(const std::string& name) {
  if (!replicas_) return Acquire(name);
  if (std::shared_ptr<Map> map = FindHeld(name)) return map;
  ASSIGN_OR_RETURN(const std::shared_ptr<ReadReplica> replica, Follow(name));
  return std::shared_ptr<Map>(replica, &replica->map());
}

absl::StatusOr<MapWithDatabase> MapRegistry::FindWithDatabase(const std::string& name) {
  if (replicas_ && !FindHeld(name)) {
    ASSIGN_OR_RETURN(const std::shared_ptr<ReadReplica> replica, Follow(name));
    return MapWithDatabase{{replica, &replica->map()}, {replica, &replica->Database()}};
  }
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, Acquire(name));
  ASSIGN_OR_RETURN(const std::shared_ptr<BackendThread> backend, BackendOf(map));
  return MapWithDatabase{map, {backend, &backend->database()}};
}

absl::StatusOr<std::shared_ptr<ReadReplica>> MapRegistry::Follow(const std::string& name) {
  RETURN_IF_ERROR(CheckMapName(name));
  const absl::StatusOr<std::shared_ptr<ReadReplica>> replica = replicas_->Find(name);
  return absl::IsNotFound(replica.status()) ? NoSuchMap(name) : Within(MapLabel(name), replica);
}

std::vector<LiveRobot> MapRegistry::RobotsElsewhere(const std::string& name) {
  const std::shared_ptr<ReadReplica> replica =
      replicas_ && !FindHeld(name) ? replicas_->FindOpen(name) : nullptr;
  return replica ? replica->Robots() : std::vector<LiveRobot>();
}

absl::StatusOr<std::shared_ptr<Map>> MapRegistry::Acquire(const std::string& name) {
  RETURN_IF_ERROR(CheckMapName(name));
  if (std::shared_ptr<Map> map = FindHeld(name)) return map;
  if (!catalog_) return NoSuchMap(name);

  const absl::MutexLock opening(&opening_mutex_);
  if (std::shared_ptr<Map> map = FindHeld(name)) return map;
  const absl::StatusOr<std::shared_ptr<Map>> map = Open(name);
  return absl::IsNotFound(map.status()) ? NoSuchMap(name) : map;
}

absl::StatusOr<std::shared_ptr<Map>> MapRegistry::AcquireOrCreate(
    const std::string& name, std::optional<double> voxel_size_m, double default_voxel_size_m) {
  const double wanted_m = voxel_size_m.value_or(default_voxel_size_m);
  RETURN_IF_ERROR(CheckVoxelSize(wanted_m));
  if (catalog_ && !FindHeld(name)) {
    const absl::Status created = Create(name, wanted_m);
    if (!absl::IsAlreadyExists(created)) RETURN_IF_ERROR(created);
  }
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, Acquire(name));
  if (voxel_size_m && std::abs(wanted_m - map->voxel_size_m()) > 1e-6) {
    return absl::FailedPreconditionError(
        absl::StrCat("map '", name, "' has voxels of ", map->voxel_size_m(), " m, not ", wanted_m,
                     "; leave the voxel size out, or name a new map"));
  }
  return map;
}

std::shared_ptr<Map> MapRegistry::FindHeld(const std::string& name) {
  const absl::MutexLock lock(&mutex_);
  const auto found = held_.find(name);
  if (found == held_.end() || !found->second.map->CheckExists().ok()) return nullptr;
  found->second.used = SteadyNow();
  return found->second.map;
}

absl::StatusOr<std::shared_ptr<Map>> MapRegistry::Open(const std::string& name) {
  CloseIfIdle(name, absl::InfinitePast());
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map,
                   OpenMap(catalog_->Open(name), MapLabel(name), resources_));
  const absl::MutexLock lock(&mutex_);
  held_[name] = {map, SteadyNow()};
  return map;
}

void MapRegistry::CloseIfIdle(const std::string& name, absl::Time since) {
  std::shared_ptr<Map> map;
  if (const absl::MutexLock lock(&mutex_); held_.contains(name)) map = held_[name].map;
  if (!map) return;
  const bool is_lost = !map->CheckExists().ok();
  // What cannot be stored yet would go with it.
  const bool is_stored = map->writer().IsDone();
  // Its users are those who share it, but for `held_`, this call and its back end.
  const int own_count = backends_.Has(*map) ? 3 : 2;
  {
    const absl::MutexLock lock(&mutex_);
    Holding& holding = held_[name];
    const bool is_busy = map.use_count() > own_count || !is_stored;
    if (is_busy) holding.used = SteadyNow();
    if (!is_lost && (is_busy || holding.used >= since)) return;
    held_.erase(name);
  }
  if (!map->store().CheckUsable().ok())
    resources_.warn(MapLabel(name) + " was taken over by another server");
  backends_.Forget(*map);
}

void MapRegistry::CloseIdle(absl::Duration idle) {
  replicas_->CloseIdle(idle);
  const absl::MutexLock opening(&opening_mutex_);
  std::vector<std::string> names;
  for (const auto& [name, map] : HeldMaps()) names.push_back(name);
  for (const std::string& name : names) CloseIfIdle(name, SteadyNow() - idle);
}

absl::Status MapRegistry::CheckNew(const std::string& name) const {
  RETURN_IF_ERROR(CheckMapName(name));
  if (!catalog_)
    return absl::FailedPreconditionError("this server has one map file, and no folder for more");
  ASSIGN_OR_RETURN(const std::vector<std::string> names, Names());
  return std::ranges::count(names, name) == 0 ? absl::OkStatus() : Taken(name);
}

absl::Status MapRegistry::Create(const std::string& name, double voxel_size_m) {
  RETURN_IF_ERROR(CheckVoxelSize(voxel_size_m));
  RETURN_IF_ERROR(CheckNew(name));
  const absl::MutexLock opening(&opening_mutex_);
  return Within(MapLabel(name), catalog_->Create(name, voxel_size_m));
}

absl::StatusOr<TempFile> MapRegistry::StartImport(const std::string& name) const {
  RETURN_IF_ERROR(CheckNew(name));
  return catalog_->StartImport();
}

absl::Status MapRegistry::Import(const std::string& name, TempFile temp) {
  RETURN_IF_ERROR(CheckNew(name));
  // In a database this takes as long as the map is large, and must not hold up other maps.
  RETURN_IF_ERROR(Within(MapLabel(name), catalog_->Import(name, std::move(temp))));
  const absl::MutexLock opening(&opening_mutex_);
  if (FindHeld(name)) return absl::OkStatus();
  const absl::Status status = CatchToStatus([&] { return Open(name); }).status();
  // Another server may have been quicker to open it.
  if (absl::IsUnavailable(status)) return absl::OkStatus();
  if (!status.ok()) catalog_->Discard(name).IgnoreError();
  // It is for the server that its robots reach.
  if (replicas_) CloseIfIdle(name, absl::InfiniteFuture());
  return status;
}

absl::Status MapRegistry::Delete(const std::string& name) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, Acquire(name));
  if (!map->store().writable()) return map->CheckWritable();
  // Readers at other servers may keep it waiting, which must not hold up other maps.
  RETURN_IF_ERROR(Within(MapLabel(name), map->Destroy()));
  {
    const absl::MutexLock opening(&opening_mutex_);
    const absl::MutexLock lock(&mutex_);
    if (held_.contains(name) && held_[name].map == map) held_.erase(name);
  }
  backends_.Forget(*map);
  return absl::OkStatus();
}

}  // namespace voxhub
