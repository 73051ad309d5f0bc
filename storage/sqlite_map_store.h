// A map as one SQLite file. docs/formats.md describes it.
#pragma once

#include <filesystem>
#include <memory>

#include "absl/status/statusor.h"
#include "storage/map_store.h"

namespace voxhub {

inline constexpr int kMapFormatVersion = 1;

// Fails if the file exists.
absl::StatusOr<std::unique_ptr<MapStore>> CreateMapFile(const std::filesystem::path& path,
                                                        double voxel_size_m);

enum class Access { kRead, kWrite };

// Leaves a file that it refuses as it was.
absl::StatusOr<std::unique_ptr<MapStore>> OpenMapFile(const std::filesystem::path& path,
                                                      Access access);

}  // namespace voxhub
