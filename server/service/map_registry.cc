#include "server/service/map_registry.h"

#include <malloc.h>
#include <sys/resource.h>
#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/service/map_name.h"
#include "server/threads/catch_to_status.h"
#include "storage/folder_catalog.h"
#include "storage/map_tables.h"

namespace voxhub {
namespace {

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

// An open map has a few threads and descriptors. Most of the process's are left to robots.
size_t MaxIdleMaps() {
  constexpr rlim_t kMost = 64;
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  return std::min(descriptors.rlim_cur / 8, kMost);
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
  ASSIGN_OR_RETURN(const std::shared_ptr<BackendThread> backend, BackendOf(name, map));
  return MapWithDatabase{map, {backend, &backend->database()}};
}

absl::StatusOr<std::shared_ptr<ReadReplica>> MapRegistry::Follow(const std::string& name) {
  RETURN_IF_ERROR(CheckMapName(name));
  if (!replicas_->FindOpen(name)) RelievePressure();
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

  RelievePressure();
  const NamedLocks::Lock opening(opening_, name);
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
  held_[name] = {map, nullptr, SteadyNow()};
  return map;
}

absl::StatusOr<std::shared_ptr<BackendThread>> MapRegistry::BackendOf(
    const std::string& name, const std::shared_ptr<Map>& map) {
  const NamedLocks::Lock opening(opening_, name);
  // A map that is in use stays held for as long as it exists.
  RETURN_IF_ERROR(map->CheckExists());
  if (const absl::MutexLock lock(&mutex_); held_.at(name).backend) return held_.at(name).backend;
  ASSIGN_OR_RETURN(const std::shared_ptr<BackendThread> backend, BackendThread::Open(map));
  const absl::MutexLock lock(&mutex_);
  return held_.at(name).backend = backend;
}

bool MapRegistry::Holding::IsBusy() const {
  // Its users are those who share it, but for this holding and its back end.
  return map.use_count() > (backend ? 2 : 1) || !map->writer().IsDone() ||
         (backend && (backend.use_count() > 1 || backend->IsBusy()));
}

void MapRegistry::CloseIfIdle(const std::string& name, absl::Time until) {
  decltype(held_)::node_type closed;  // Closing takes long, so it outlives the lock.
  {
    const absl::MutexLock lock(&mutex_);
    const auto found = held_.find(name);
    if (found == held_.end()) return;
    const Holding& holding = found->second;
    if (holding.map->CheckExists().ok() && (holding.IsBusy() || holding.used > until)) return;
    closed = held_.extract(found);
  }
  if (!closed.mapped().map->store().CheckUsable().ok())
    resources_.warn(MapLabel(name) + " was taken over by another server");
}

void MapRegistry::CloseUsedUntil(absl::Time until, bool under_pressure) {
  std::vector<std::string> names;
  if (const absl::MutexLock lock(&mutex_); catalog_) {
    for (const auto& [name, holding] : held_) {
      const bool is_spared = !under_pressure && holding.backend && holding.backend->WillRefine();
      if (holding.map->CheckExists().ok() ? holding.used <= until && !holding.IsBusy() && !is_spared
                                          : !under_pressure)
        names.push_back(name);
    }
  }
  for (const std::string& name : names) {
    const NamedLocks::Lock closing(opening_, name);
    CloseIfIdle(name, until);
  }
  const bool closed_any =
      (replicas_ && replicas_->CloseIdle(SteadyNow() - until)) || !names.empty();
  if (closed_any) malloc_trim(0);  // Or the process would keep what they took.
}

void MapRegistry::CloseIdle(absl::Duration idle) {
  if (const absl::MutexLock lock(&mutex_); !held_.empty()) {
    for (auto& [name, holding] : held_) {
      if (holding.IsBusy()) holding.used = SteadyNow();
    }
  }
  CloseUsedUntil(SteadyNow() - idle, /*under_pressure=*/false);
  RelievePressure();
}

void MapRegistry::RelievePressure() {
  // So many stay under any budget, or maps that are asked for in turn would be opened each time.
  constexpr size_t kMinIdleMaps = 4;
  std::vector<absl::Time> times = replicas_ ? replicas_->IdleTimes() : std::vector<absl::Time>();
  if (const absl::MutexLock lock(&mutex_); catalog_) {
    for (const auto& [name, holding] : held_) {
      if (!holding.IsBusy()) times.push_back(holding.used);
    }
  }
  std::ranges::sort(times, std::greater());
  for (; times.size() > kMinIdleMaps &&
         (times.size() > MaxIdleMaps() || !resources_.cache->HasRoom());
       times.pop_back())
    CloseUsedUntil(times.back(), /*under_pressure=*/true);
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
  const NamedLocks::Lock opening(opening_, name);
  return Within(MapLabel(name), catalog_->Create(name, voxel_size_m));
}

absl::StatusOr<TempFile> MapRegistry::StartImport(const std::string& name) const {
  RETURN_IF_ERROR(CheckNew(name));
  return catalog_->StartImport();
}

absl::Status MapRegistry::Import(const std::string& name, TempFile temp) {
  RETURN_IF_ERROR(CheckNew(name));
  RelievePressure();
  const NamedLocks::Lock opening(opening_, name);
  RETURN_IF_ERROR(Within(MapLabel(name), catalog_->Import(name, std::move(temp))));
  const absl::Status status = CatchToStatus([&] { return Open(name); }).status();
  // Another server may have been quicker to open it.
  if (absl::IsUnavailable(status)) return absl::OkStatus();
  if (!status.ok()) catalog_->Discard(name).IgnoreError();
  // It is for the server that its robots reach.
  if (replicas_) CloseIfIdle(name, absl::InfiniteFuture());
  return status;
}

absl::StatusOr<std::vector<MapFault>> MapRegistry::Check(const std::string& name, bool repair) {
  RETURN_IF_ERROR(CheckMapName(name));
  std::optional<NamedLocks::Lock> opening(std::in_place, opening_, name);
  CloseIfIdle(name, absl::InfinitePast());
  const std::shared_ptr<Map> map = FindHeld(name);
  // A map that cannot be opened is the one that most needs checking.
  std::unique_ptr<MapStore> own_store;
  if (!map) {
    auto opened = catalog_ ? catalog_->Open(name) : absl::NotFoundError("");
    if (absl::IsNotFound(opened.status())) return NoSuchMap(name);
    ASSIGN_OR_RETURN(own_store, Within(MapLabel(name), std::move(opened)));
  }
  if (map && !repair) opening.reset();
  const ThreadPool::Blocking blocking;
  MapStore& store = map ? map->store() : *own_store;
  if (map) map->writer().Flush().IgnoreError();
  ASSIGN_OR_RETURN(MapCheck check, Within(MapLabel(name), store.Check()));
  if (!repair || check.faults.empty()) return std::move(check.faults);
  if (!store.writable()) return absl::FailedPreconditionError("the map is open for reading only");

  std::shared_ptr<BackendThread> backend;
  if (const absl::MutexLock lock(&mutex_); map) backend = std::move(held_.at(name).backend);
  // A stream that has just ended lets go of it in a moment.
  for (int i = 0; i < 100 && backend.use_count() > 1; ++i) absl::SleepFor(absl::Milliseconds(20));
  if (backend.use_count() > 1) {
    const absl::MutexLock lock(&mutex_);
    held_.at(name).backend = std::move(backend);
    return absl::FailedPreconditionError("the map is being refined; repair it afterwards");
  }
  backend = nullptr;  // This ends its work, which might write what is repaired.
  if (map) RETURN_IF_ERROR(map->writer().Flush());
  RETURN_IF_ERROR(Within(MapLabel(name), store.Commit(check.repair)));
  if (!map) return std::move(check.faults);
  ASSIGN_OR_RETURN(std::shared_ptr<Map> repaired, Within(MapLabel(name), map->Reopen()));
  const absl::MutexLock lock(&mutex_);
  held_.at(name).map = std::move(repaired);
  return std::move(check.faults);
}

absl::Status MapRegistry::Delete(const std::string& name) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, Acquire(name));
  if (!map->store().writable()) return map->CheckWritable();
  const NamedLocks::Lock opening(opening_, name);
  RETURN_IF_ERROR(map->CheckExists());
  RETURN_IF_ERROR(Within(MapLabel(name), map->Destroy()));
  CloseIfIdle(name, absl::InfinitePast());
  return absl::OkStatus();
}

}  // namespace voxhub
