#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/backend/backend_thread.h"
#include "server/map/map.h"
#include "server/options.h"
#include "server/service/read_replicas.h"
#include "server/threads/named_locks.h"
#include "storage/cluster.h"
#include "storage/map_file.h"

namespace voxhub {

inline constexpr double kDefaultVoxelSizeM = MapOptions().voxel_size_m;

// What a robot localizes in.
struct MapWithDatabase {
  std::shared_ptr<Map> map;
  std::shared_ptr<const KeyframeDatabase> database;
};

// The maps of one server, by name. It holds a map from its first use until it is idle, and its
// warnings bear the name. No map waits while another is opened or closed. In a cluster it holds
// only those that it writes, and follows the others for their readers.
class MapRegistry {
 public:
  // See OpenFolderCatalog.
  static absl::StatusOr<std::unique_ptr<MapRegistry>> InFolder(const std::filesystem::path& folder,
                                                               Resources resources);
  // One file, which must exist.
  static absl::StatusOr<std::unique_ptr<MapRegistry>> OfFile(const std::filesystem::path& file,
                                                             Access access, const std::string& name,
                                                             Resources resources);
  // It needs a ClusterWorker.
  static std::unique_ptr<MapRegistry> InCluster(std::shared_ptr<Cluster> cluster,
                                                Resources resources);

  std::string Describe() const { return catalog_ ? catalog_->Describe() : "one file"; }
  absl::StatusOr<std::vector<std::string>> Names() const;
  std::map<std::string, std::shared_ptr<Map>> HeldMaps() const;

  // For reading.
  absl::StatusOr<std::shared_ptr<Map>> Find(const std::string& name);
  absl::StatusOr<MapWithDatabase> FindWithDatabase(const std::string& name);
  // Those that write to the map at another server.
  std::vector<LiveRobot> RobotsElsewhere(const std::string& name);

  // For writing. These and Delete fail with HeldBy if another server holds the map.
  absl::StatusOr<std::shared_ptr<Map>> Acquire(const std::string& name);
  // A voxel size, if given, must be that of a map that exists.
  absl::StatusOr<std::shared_ptr<Map>> AcquireOrCreate(
      const std::string& name, std::optional<double> voxel_size_m,
      double default_voxel_size_m = kDefaultVoxelSizeM);
  // Returns the back end of a map that was acquired by this name. One that is only read has none.
  absl::StatusOr<std::shared_ptr<BackendThread>> BackendOf(const std::string& name,
                                                           const std::shared_ptr<Map>& map);

  // Both fail if the name is taken.
  absl::Status Create(const std::string& name, double voxel_size_m);
  // `temp` is from StartImport, and holds a map file by now.
  absl::Status Import(const std::string& name, TempFile temp);
  absl::StatusOr<TempFile> StartImport(const std::string& name) const;

  // Returns the faults that the map had. No robot may stream to it during a repair.
  absl::StatusOr<std::vector<MapFault>> Check(const std::string& name, bool repair);

  // The map lives on for those who use it.
  absl::Status Delete(const std::string& name);

  // This is for the ClusterWorker.
  ReadReplicas& replicas() { return *replicas_; }
  // Closes the maps that another server has taken over, or that nobody has used for so long. While
  // memory or descriptors are short it closes other idle ones, the least recently used first.
  void CloseIdle(absl::Duration idle);

 private:
  struct Holding {
    bool IsBusy() const;

    std::shared_ptr<Map> map;
    std::shared_ptr<BackendThread> backend;
    absl::Time used;
  };

  MapRegistry(std::shared_ptr<MapCatalog> catalog, Resources resources);

  // Null if it is not held, or no longer.
  std::shared_ptr<Map> FindHeld(const std::string& name);
  absl::StatusOr<std::shared_ptr<ReadReplica>> Follow(const std::string& name);
  // The caller of these two holds the lock of the name.
  absl::StatusOr<std::shared_ptr<Map>> Open(const std::string& name);
  // Closes a map if it is lost, or is in no use and was last asked for at `until` or before.
  void CloseIfIdle(const std::string& name, absl::Time until);
  // Under pressure it also closes a map whose refinement is still to come, but leaves one that is
  // lost, since that may take long.
  void CloseUsedUntil(absl::Time until, bool under_pressure);
  void RelievePressure();
  absl::Status CheckNew(const std::string& name) const;
  absl::Status NoSuchMap(const std::string& name) const;

  const std::shared_ptr<MapCatalog> catalog_;  // Null for one file.
  const Resources resources_;
  std::optional<ReadReplicas> replicas_;  // In a cluster.
  // A map is opened, closed and given its back end under its lock.
  NamedLocks opening_;
  mutable absl::Mutex mutex_;
  std::map<std::string, Holding> held_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
