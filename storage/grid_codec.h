// The stored form of a submap's grids; docs/storage.md describes it. It rounds distances, weights
// and colours.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "gpu/host_grid.h"

namespace voxhub {

// Leaves out the leaves in which nothing was seen.
std::string EncodeGrids(std::span<const gpu::HostGrid> levels);

absl::StatusOr<std::vector<gpu::HostGrid>> DecodeGrids(absl::string_view bytes);

}  // namespace voxhub
