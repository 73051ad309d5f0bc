#include "server/mapping/map_library.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/mapping/guarded.h"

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

absl::Status CheckVoxelSize(double voxel_size_m) {
  if (voxel_size_m >= kMinVoxelSizeM && voxel_size_m <= kMaxVoxelSizeM) return absl::OkStatus();
  return Invalid("the voxel size is ", voxel_size_m, "; it must be ", kMinVoxelSizeM, " to ",
                 kMaxVoxelSizeM, " metres");
}

std::string Label(const std::string& name) { return absl::StrCat("map '", name, "'"); }

absl::StatusOr<std::shared_ptr<Map>> OpenMap(const std::filesystem::path& file, Access access,
                                             const std::string& label, Resources resources) {
  resources.warn = [label, warn = resources.warn](const std::string& warning) {
    warn(absl::StrCat(label, ": ", warning));
  };
  ASSIGN_OR_RETURN(auto store, Within(label, OpenMapFile(file, access)));
  return Within(label, Map::Open(std::move(store), std::move(resources)));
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

MapLibrary::MapLibrary(std::filesystem::path folder, Resources resources)
    : folder_(std::move(folder)), resources_(std::move(resources)) {}

absl::StatusOr<std::unique_ptr<MapLibrary>> MapLibrary::InFolder(
    const std::filesystem::path& folder, Resources resources) {
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) return Invalid("cannot use ", folder.string(), " as a folder: ", error.message());
  DraftFile::RemoveAbandoned(folder);
  return std::unique_ptr<MapLibrary>(new MapLibrary(folder, std::move(resources)));
}

absl::StatusOr<std::unique_ptr<MapLibrary>> MapLibrary::OfFile(const std::filesystem::path& file,
                                                               Access access,
                                                               const std::string& name,
                                                               Resources resources) {
  std::unique_ptr<MapLibrary> library(new MapLibrary({}, resources));

  const absl::MutexLock lock(&library->mutex_);
  ASSIGN_OR_RETURN(library->open_[name],
                   OpenMap(file, access, file.string(), std::move(resources)));
  return library;
}

std::map<std::string, std::shared_ptr<Map>> MapLibrary::OpenMaps() const {
  const absl::MutexLock lock(&mutex_);
  return open_;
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
  RETURN_IF_ERROR(CheckName(name));
  if (auto map = FindOpen(name)) return map;
  if (folder_.empty()) return NoSuchMap(name, Names());

  const absl::MutexLock opening(&opening_mutex_);
  if (auto map = FindOpen(name)) return map;
  const auto map =
      OpenMap(folder_ / (name + kMapExtension), Access::kWrite, Label(name), resources_);
  if (absl::IsNotFound(map.status())) return NoSuchMap(name, Names());
  RETURN_IF_ERROR(map.status());
  const absl::MutexLock lock(&mutex_);
  return open_[name] = *map;
}

absl::StatusOr<std::shared_ptr<Map>> MapLibrary::FindOrCreate(const std::string& name,
                                                              std::optional<double> voxel_size_m) {
  const double wanted_m = voxel_size_m.value_or(kDefaultVoxelSizeM);
  RETURN_IF_ERROR(CheckVoxelSize(wanted_m));
  if (!folder_.empty()) {
    const absl::Status created = Create(name, wanted_m);
    if (!absl::IsAlreadyExists(created)) RETURN_IF_ERROR(created);
  }
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, Find(name));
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

absl::StatusOr<std::filesystem::path> MapLibrary::NewFileFor(const std::string& name) const {
  RETURN_IF_ERROR(CheckName(name));
  if (folder_.empty())
    return absl::FailedPreconditionError("this server has one map file, and no folder for more");
  std::filesystem::path file = folder_ / (name + kMapExtension);
  std::error_code error;
  if (!FindOpen(name) && !std::filesystem::exists(file, error)) return file;
  return absl::AlreadyExistsError(
      absl::StrCat(Label(name), " exists already; choose another name, or delete it first"));
}

absl::Status MapLibrary::Create(const std::string& name, std::optional<double> voxel_size_m) {
  RETURN_IF_ERROR(CheckVoxelSize(voxel_size_m.value_or(kDefaultVoxelSizeM)));
  ASSIGN_OR_RETURN(const std::filesystem::path file, NewFileFor(name));
  const absl::MutexLock opening(&opening_mutex_);
  return Within(Label(name), CreateMapFile(file, voxel_size_m.value_or(kDefaultVoxelSizeM)));
}

absl::StatusOr<DraftFile> MapLibrary::StartImport(const std::string& name) const {
  RETURN_IF_ERROR(NewFileFor(name).status());
  return DraftFile::Create(folder_);
}

absl::Status MapLibrary::Import(const std::string& name, DraftFile draft) {
  ASSIGN_OR_RETURN(const std::filesystem::path file, NewFileFor(name));
  const absl::MutexLock opening(&opening_mutex_);
  RETURN_IF_ERROR(Within(Label(name), PublishMapFile(std::move(draft), file)));
  const auto map = Guarded([&] { return OpenMap(file, Access::kWrite, Label(name), resources_); });
  if (map.ok()) {
    const absl::MutexLock lock(&mutex_);
    open_[name] = *map;
  } else {
    std::remove(file.c_str());
  }
  return map.status();
}

absl::StatusOr<std::shared_ptr<Map>> MapLibrary::Delete(const std::string& name) {
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, Find(name));
  if (!map->store().writable()) return map->CheckWritable();
  const absl::MutexLock opening(&opening_mutex_);
  RETURN_IF_ERROR(map->CheckExists());
  RETURN_IF_ERROR(Within(Label(name), map->Destroy()));
  const absl::MutexLock lock(&mutex_);
  open_.erase(name);
  return map;
}

}  // namespace voxhub
