#include "server/mapping/map_library.h"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

constexpr double kMinVoxelSizeM = 0.002;
constexpr double kMaxVoxelSizeM = 0.5;
constexpr size_t kMaxNameLength = 128;

// A name becomes a file name, so it must not lead out of the folder.
absl::Status CheckName(const std::string& name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '-' || c == '.';
  };
  if (!name.empty() && name.size() <= kMaxNameLength && name[0] != '.' &&
      std::ranges::all_of(name, allowed)) {
    return absl::OkStatus();
  }
  return Invalid("'", absl::CEscape(name.substr(0, kMaxNameLength)), "' is no map name; use 1 to ",
                 kMaxNameLength, " letters, digits, '_', '-' and '.', and no '.' first");
}

absl::Status NoSuchMap(const std::string& name, std::vector<std::string> names) {
  constexpr size_t kMaxListed = 10;
  if (names.size() > kMaxListed) {
    names.resize(kMaxListed);
    names.emplace_back("...");
  }
  return absl::NotFoundError(absl::StrCat("map '", name, "' not found; the server has ",
                                          names.empty() ? "none" : absl::StrJoin(names, ", ")));
}

}  // namespace

MapLibrary::MapLibrary(std::filesystem::path folder, DeviceFactory make_device)
    : folder_(std::move(folder)), make_device_(std::move(make_device)) {}

absl::StatusOr<std::unique_ptr<MapLibrary>> MapLibrary::InFolder(
    const std::filesystem::path& folder, DeviceFactory make_device) {
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) return Invalid("cannot use ", folder.string(), " as a folder: ", error.message());
  return std::unique_ptr<MapLibrary>(new MapLibrary(folder, std::move(make_device)));
}

absl::StatusOr<std::unique_ptr<MapLibrary>> MapLibrary::OfFile(const std::filesystem::path& file,
                                                               Access access,
                                                               const std::string& name,
                                                               DeviceFactory make_device) {
  std::unique_ptr<MapLibrary> library(new MapLibrary({}, make_device));
  ASSIGN_OR_RETURN(auto store, Within(file.string(), OpenMapFile(file, access)));
  const absl::MutexLock lock(&library->mutex_);
  ASSIGN_OR_RETURN(library->open_[name],
                   Within(file.string(), Map::Open(std::move(store), std::move(make_device))));
  return library;
}

std::vector<std::string> MapLibrary::Names() const {
  std::set<std::string> names;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder_, error)) {
    const std::string name = entry.path().stem();
    if (entry.path().extension() == kMapExtension && CheckName(name).ok()) names.insert(name);
  }
  const absl::MutexLock lock(&mutex_);
  for (const auto& [name, map] : open_) names.insert(name);
  return {names.begin(), names.end()};
}

absl::StatusOr<std::shared_ptr<Map>> MapLibrary::Find(const std::string& name) {
  return Open(name, std::nullopt);
}

absl::StatusOr<std::shared_ptr<Map>> MapLibrary::FindOrCreate(const std::string& name,
                                                              std::optional<double> voxel_size_m) {
  const double wanted_m = voxel_size_m.value_or(kDefaultVoxelSizeM);
  if (!(wanted_m >= kMinVoxelSizeM && wanted_m <= kMaxVoxelSizeM)) {
    return Invalid("the voxel size is ", wanted_m, "; it must be ", kMinVoxelSizeM, " to ",
                   kMaxVoxelSizeM, " metres");
  }
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, Open(name, wanted_m));
  if (voxel_size_m && std::abs(wanted_m - map->voxel_size_m()) > 1e-6) {
    return absl::FailedPreconditionError(
        absl::StrCat("map '", name, "' has voxels of ", map->voxel_size_m(), " m, not ", wanted_m,
                     "; leave the voxel size out, or name a new map"));
  }
  return map;
}

std::shared_ptr<Map> MapLibrary::FindOpen(const std::string& name) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = open_.find(name);
  return found == open_.end() ? nullptr : found->second;
}

absl::StatusOr<std::shared_ptr<Map>> MapLibrary::Open(
    const std::string& name, std::optional<double> create_with_voxel_size_m) {
  RETURN_IF_ERROR(CheckName(name));
  if (auto map = FindOpen(name)) return map;
  if (folder_.empty()) return NoSuchMap(name, Names());

  const absl::MutexLock opening(&opening_mutex_);
  if (auto map = FindOpen(name)) return map;
  const std::filesystem::path file = folder_ / (name + kMapExtension);
  absl::StatusOr<std::unique_ptr<MapStore>> store = OpenMapFile(file, Access::kWrite);
  if (absl::IsNotFound(store.status())) {
    if (!create_with_voxel_size_m) return NoSuchMap(name, Names());
    store = CreateMapFile(file, *create_with_voxel_size_m);
  }
  const std::string where = absl::StrCat("map '", name, "'");
  RETURN_IF_ERROR(Within(where, store.status()));
  ASSIGN_OR_RETURN(auto map, Within(where, Map::Open(*std::move(store), make_device_)));
  const absl::MutexLock lock(&mutex_);
  return open_[name] = map;
}

}  // namespace voxhub
