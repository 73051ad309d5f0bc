#pragma once

#include <filesystem>

#include "storage/map_catalog.h"

namespace voxhub {

// The files NAME.voxhub in a folder, which is created if it is missing.
absl::StatusOr<std::unique_ptr<MapCatalog>> OpenFolderCatalog(const std::filesystem::path& folder);

}  // namespace voxhub
