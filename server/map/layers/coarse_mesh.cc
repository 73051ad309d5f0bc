#include "server/map/layers/coarse_mesh.h"

#include <numeric>
#include "gpu/mesh_clustering.h"
#include "gpu/mesh_packing.h"
#include "gpu/mesh_processing.h"
#include "gpu/mesher.h"
#include "proto/status/macros.h"

namespace voxhub {

std::string PackAtDetail(const gpu::Mesh& mesh, int detail, float voxel_m) {
  constexpr float kStepsPerCell = 16;
  const float cell_m = voxel_m * static_cast<float>(1 << detail);
  return detail == 0 ? gpu::PackMesh(mesh, cell_m / kStepsPerCell)
                     : gpu::PackMesh(gpu::Cluster(mesh, cell_m), cell_m / kStepsPerCell);
}

void CoarseMeshLayer::Update(const LayerInput& input) {
  gpu::Device& device = input.device;
  gpu::Mesher mesher(device);
  gpu::Mesh whole;
  std::vector<gpu::PlacedVolume> finer;
  for (const gpu::TsdfVolume& level : input.tsdf) {
    std::vector<int32_t> slots(level.leaves().size());
    std::iota(slots.begin(), slots.end(), 1);
    gpu::Mesh part = gpu::WithoutCrumbs(gpu::Weld(mesher.Triangulate(device, level, slots, finer)),
                                        level.voxel_size_m());
    part.MarkLevel(static_cast<int>(finer.size()));
    whole.Append(part);
    finer.push_back({&level});
  }
  packed =
      PackAtDetail(whole, kCoarseMeshDetail, finer.empty() ? 1 : input.tsdf.front().voxel_size_m());
  mesh = gpu::UnpackMesh(packed).value_or(gpu::Mesh());
}

absl::Status CoarseMeshLayer::Decode(PartReader read, double /*voxel_size_m*/) {
  ASSIGN_OR_RETURN(packed, read(kCoarseMeshPart));
  ASSIGN_OR_RETURN(mesh, gpu::UnpackMesh(packed));
  return absl::OkStatus();
}

}  // namespace voxhub
