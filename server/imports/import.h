// These functions make a new map file of a surface from elsewhere. The libraries that read such
// files trust them, so call these in a process of their own.
#pragma once

#include <Eigen/Core>
#include <array>
#include <filesystem>
#include <vector>

#include "absl/status/status.h"

namespace voxhub {

// The file has voxhub's own grids, fused or by submap, or else one level set.
absl::Status ImportVdb(const std::filesystem::path& file, const std::filesystem::path& map_file);

// Triangles are counter-clockwise when seen from free space. The mesh need not be closed.
absl::Status ImportMesh(const std::vector<Eigen::Vector3f>& vertices,
                        const std::vector<std::array<uint32_t, 3>>& triangles, double voxel_m,
                        size_t memory_bytes, const std::filesystem::path& map_file);

}  // namespace voxhub
