#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/mapping/map.h"
#include "storage/map_file.h"

namespace voxhub {

inline constexpr double kDefaultVoxelSizeM = 0.02;
inline constexpr const char* kMapExtension = ".voxhub";

// The maps of one server, by name. A map is opened at its first use and then stays open. Its
// warnings bear its name.
class MapLibrary {
 public:
  // The files NAME.voxhub in a folder, which is created if it is missing.
  static absl::StatusOr<std::unique_ptr<MapLibrary>> InFolder(const std::filesystem::path& folder,
                                                              Resources resources);
  // One file, which must exist.
  static absl::StatusOr<std::unique_ptr<MapLibrary>> OfFile(const std::filesystem::path& file,
                                                            Access access, const std::string& name,
                                                            Resources resources);

  std::vector<std::string> Names() const;
  std::map<std::string, std::shared_ptr<Map>> OpenMaps() const;
  absl::StatusOr<std::shared_ptr<Map>> Find(const std::string& name);
  // A voxel size, if given, must be that of a map that exists.
  absl::StatusOr<std::shared_ptr<Map>> FindOrCreate(const std::string& name,
                                                    std::optional<double> voxel_size_m);

  // Both fail if the name is taken.
  absl::Status Create(const std::string& name, std::optional<double> voxel_size_m);
  // `draft` is from StartImport, and holds a map file by now.
  absl::Status Import(const std::string& name, DraftFile draft);
  absl::StatusOr<DraftFile> StartImport(const std::string& name) const;

  // Returns the map, which lives on for those who hold it.
  absl::StatusOr<std::shared_ptr<Map>> Delete(const std::string& name);

 private:
  MapLibrary(std::filesystem::path folder, Resources resources);
  std::shared_ptr<Map> FindOpen(const std::string& name) const;
  // For a name that is sound and free.
  absl::StatusOr<std::filesystem::path> NewFileFor(const std::string& name) const;

  const std::filesystem::path folder_;  // Empty for one file.
  const Resources resources_;
  // Opening is slow, and does not hold up the users of maps that are open.
  absl::Mutex opening_mutex_;
  mutable absl::Mutex mutex_ ABSL_ACQUIRED_AFTER(opening_mutex_);
  std::map<std::string, std::shared_ptr<Map>> open_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
