#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/map/map.h"
#include "server/options.h"
#include "server/service/backend_threads.h"
#include "server/service/read_replicas.h"
#include "storage/cluster.h"
#include "storage/map_file.h"

namespace voxhub {

inline constexpr double kDefaultVoxelSizeM = MapOptions().voxel_size_m;

// What a robot localizes in.
struct MapWithDatabase {
  std::shared_ptr<Map> map;
  std::shared_ptr<const KeyframeDatabase> database;
};

// The maps of one server, by name. It holds a map from its first use on, and its warnings bear the
// name. In a cluster it holds only those that it writes, and follows the others for their readers.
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
  // Of a map that is held.
  absl::StatusOr<std::shared_ptr<BackendThread>> BackendOf(const std::shared_ptr<Map>& map) {
    return backends_.Of(map);
  }

  // Both fail if the name is taken.
  absl::Status Create(const std::string& name, double voxel_size_m);
  // `temp` is from StartImport, and holds a map file by now.
  absl::Status Import(const std::string& name, TempFile temp);
  absl::StatusOr<TempFile> StartImport(const std::string& name) const;

  // The map lives on for those who use it.
  absl::Status Delete(const std::string& name);

  // These are for the ClusterWorker.
  ReadReplicas& replicas() { return *replicas_; }
  // Gives up the maps that another server has taken over, or that nobody has used for so long.
  void CloseIdle(absl::Duration idle);

 private:
  struct Holding {
    std::shared_ptr<Map> map;
    absl::Time used;
  };

  MapRegistry(std::shared_ptr<MapCatalog> catalog, Resources resources);

  // Null if it is not held, or no longer.
  std::shared_ptr<Map> FindHeld(const std::string& name);
  absl::StatusOr<std::shared_ptr<ReadReplica>> Follow(const std::string& name);
  absl::StatusOr<std::shared_ptr<Map>> Open(const std::string& name)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(opening_mutex_);
  // If it was taken over, or is in no use and was last asked for before `since`.
  void CloseIfIdle(const std::string& name, absl::Time since)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(opening_mutex_);
  absl::Status CheckNew(const std::string& name) const;
  absl::Status NoSuchMap(const std::string& name) const;

  const std::shared_ptr<MapCatalog> catalog_;  // Null for one file.
  const Resources resources_;
  std::optional<ReadReplicas> replicas_;  // In a cluster.
  // Opening is slow, and does not hold up the users of maps that are open.
  absl::Mutex opening_mutex_;
  mutable absl::Mutex mutex_ ABSL_ACQUIRED_AFTER(opening_mutex_);
  std::map<std::string, Holding> held_ ABSL_GUARDED_BY(mutex_);
  BackendThreads backends_;
};

}  // namespace voxhub
