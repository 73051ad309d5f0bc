// A map as one SQLite file. docs/storage.md describes it.
#pragma once

#include <filesystem>
#include <memory>
#include "absl/status/statusor.h"
#include "storage/map_store.h"
#include "storage/sql.h"
#include "storage/temp_file.h"

namespace voxhub {

// A file is open for one writer, or for any number of readers.
enum class Access { kRead, kWrite };

// Leaves a file that it refuses as it was.
absl::StatusOr<std::unique_ptr<MapStore>> OpenMapFile(const std::filesystem::path& path,
                                                      Access access);

// For a file that is to be replaced. It need not exist.
absl::Status CheckNotInUse(const std::filesystem::path& path);

// Both fail if the file exists, and never leave half of one.
absl::Status CreateMapFile(const std::filesystem::path& path, double voxel_size_m);
// Refuses a temporary file that is not a whole map.
absl::Status PublishMapFile(TempFile temp, const std::filesystem::path& path);

// These copy between the tables of a map in another database, and a file. The first takes an empty
// file, and the second refuses one that is not a whole map.
absl::Status CopyToMapFile(SqlConnection& from, const std::filesystem::path& file);
absl::Status CopyFromMapFile(const TempFile& temp, SqlConnection& to);

}  // namespace voxhub
