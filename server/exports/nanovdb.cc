#include <fstream>
#include <map>

#include "proto/status/errors.h"
#include "server/exports/chunks.h"
#include "server/exports/formats.h"
#include "server/exports/vdb_grids.h"

// Not every build of OpenVDB has NanoVDB, and this converter left it with OpenVDB 11.
#if __has_include(<nanovdb/util/OpenToNanoVDB.h>)
#include <nanovdb/util/IO.h>
#include <nanovdb/util/OpenToNanoVDB.h>

namespace voxhub {
namespace {

void AddDistances(const gpu::FusedChunk::Level& level, const gpu::HostGrid& grid,
                  const Eigen::AlignedBox3d& region, openvdb::FloatGrid& distances) {
  auto accessor = distances.getUnsafeAccessor();
  for (size_t i = 0; i < grid.voxels.size(); ++i) {
    const gpu::Int3 voxel =
        gpu::VoxelAt(grid.leaves[i / gpu::kLeafVoxels], static_cast<int>(i % gpu::kLeafVoxels));
    if (grid.voxels[i] == 0 || !level.Owns(voxel)) continue;
    const Eigen::Vector3i at =
        (level.origin + Eigen::Vector3i(voxel.x, voxel.y, voxel.z)).array() - gpu::kGridCentre;
    if (region.contains(at.cast<double>() * grid.voxel_size_m))
      accessor.setValue({at.x(), at.y(), at.z()},
                        gpu::DistanceOf(grid.voxels[i]) * grid.voxel_size_m);
  }
}

}  // namespace

// A NanoVDB grid is one block of memory, so it cannot be made in pieces.
absl::StatusOr<Exported> ExportNanoVdb(Map& map, const ExportOptions& options) {
  // There are the tree and the block, and the nodes above their leaves.
  constexpr size_t kBytesPerLeaf =
      3 * sizeof(openvdb::FloatTree::LeafNodeType::ValueType) * gpu::kLeafVoxels;
  openvdb::initialize();
  const auto finest_m = static_cast<float>(map.voxel_size_m());
  std::map<float, openvdb::FloatGrid> levels;
  const auto grid_of = [&](float voxel_m) -> openvdb::FloatGrid& {
    return levels.try_emplace(voxel_m, gpu::kMinTruncationVoxels * voxel_m).first->second;
  };
  grid_of(finest_m);
  RETURN_IF_ERROR(ForEachChunk(map, options, [&](const ResidentChunk& hand) {
    for (const auto& [voxel_m, level] : hand.chunk.levels())
      AddDistances(level, level.volume.Download(hand.device), options.region.box, grid_of(voxel_m));
    if (grid_of(finest_m).tree().leafCount() * kBytesPerLeaf <=
        map.resources().cache->budget().memory_bytes / 2)
      return absl::OkStatus();
    return Invalid(
        "a NanoVDB grid of all that would take over half of the server's memory; give a region");
  }));
  // The library's writer seeks beyond the end, which only a file allows.
  ASSIGN_OR_RETURN(TempFile file, CreateTemporaryFile());
  std::ofstream bytes(file.path(), std::ios::binary);
  for (auto& [voxel_m, grid] : levels) {
    grid.setName("distance" + LevelSuffix(voxel_m, finest_m));
    grid.setTransform(openvdb::math::Transform::createLinearTransform(voxel_m));
    nanovdb::OpenToNanoVDB<float, float> convert;
    nanovdb::io::writeGrid(
        bytes, convert(grid, nanovdb::StatsMode::Default, nanovdb::ChecksumMode::Default, 0));
    grid.clear();
  }
  if (!bytes.flush())
    return absl::ResourceExhaustedError("the server's TMPDIR has no room for the export");
  return FileOf(options.format, std::move(file).Unname());
}

}  // namespace voxhub

#else

absl::StatusOr<voxhub::Exported> voxhub::ExportNanoVdb(Map& /*map*/,
                                                       const ExportOptions& /*options*/) {
  return absl::UnimplementedError(
      "this server was built without NanoVDB; export a .vdb, and give that to nanovdb_convert");
}

#endif
