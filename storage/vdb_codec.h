// A grid as the bytes of an OpenVDB file. It holds two Int32Grids, "voxels" and "colors", with the
// words of gpu/grid_layout.h, so nothing is lost and a leaf is copied as it is.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "gpu/host_grid.h"

namespace voxhub {

// Leaves out the leaves in which nothing was seen.
std::string EncodeVdb(const gpu::HostGrid& grid);

absl::StatusOr<gpu::HostGrid> DecodeVdb(const std::string& bytes);

}  // namespace voxhub
