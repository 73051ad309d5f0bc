#pragma once

#include <filesystem>
#include <memory>
#include "storage/file.h"
#include "storage/map_store.h"
#include "storage/sqlite/database.h"

namespace voxhub {

// For a database that is known to be a map. The store keeps `lock` for as long as it lives.
std::unique_ptr<MapStore> MakeSqliteMapStore(std::filesystem::path path, File lock,
                                             SqliteDatabase database, double voxel_size_m,
                                             bool writable);

}  // namespace voxhub
