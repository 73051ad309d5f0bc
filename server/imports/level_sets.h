#pragma once

#include <filesystem>
#include <map>
#include <string>

#include "absl/status/status.h"
#include "server/exports/vdb_grids.h"

namespace voxhub {

// These are the levels of one surface, by how many times as large their voxels are as its finest.
using LevelSet = std::map<int, VdbLevel>;

// Writes a map. A set with a name is one submap, and the one with none is cut into several.
absl::Status WriteMapOf(const std::map<std::string, LevelSet>& sets,
                        const std::filesystem::path& map_file);

}  // namespace voxhub
