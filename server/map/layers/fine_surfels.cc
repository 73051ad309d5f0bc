#include "server/map/layers/fine_surfels.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "storage/grid_codec.h"

namespace voxhub {

absl::Status DerivedSurfelLayer::Decode(PartReader read, double voxel_size_m) {
  ASSIGN_OR_RETURN(const std::string bytes, read(kVoxelsPart));
  ASSIGN_OR_RETURN(const std::vector<gpu::HostGrid> levels, DecodeGrids(bytes));
  Derive(levels, voxel_size_m);
  return absl::OkStatus();
}

void DerivedSurfelLayer::Derive(std::span<const gpu::HostGrid> levels, double voxel_size_m) {
  // Far coarser levels would fill a great many cells with what they hardly know.
  constexpr double kMaxCellsAcrossVoxel = 20;
  cell_m = CellSizeFor(voxel_size_m);
  const auto is_usable = [this](const gpu::HostGrid& level) {
    return level.voxel_size_m <= kMaxCellsAcrossVoxel * cell_m;
  };
  surfels = FindSurfels(levels.first(std::ranges::count_if(levels, is_usable)), cell_m,
                        /*fills_voxels=*/true);
}

}  // namespace voxhub
