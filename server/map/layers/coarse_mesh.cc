#include "server/map/layers/coarse_mesh.h"

#include <numeric>
#include "gpu/mesh_clustering.h"
#include "gpu/mesh_packing.h"
#include "gpu/mesher.h"

namespace voxhub {

std::string PackAtDetail(const gpu::Mesh& mesh, int detail, float voxel_m) {
  constexpr float kStepsPerCell = 16;
  const float cell_m = voxel_m * static_cast<float>(1 << detail);
  return detail == 0 ? gpu::PackMesh(mesh, cell_m / kStepsPerCell)
                     : gpu::PackMesh(gpu::Cluster(mesh, cell_m), cell_m / kStepsPerCell);
}

std::string MakeCoarseMesh(gpu::Device& device, const Submap& submap) {
  gpu::Mesher mesher(device);
  gpu::Mesh whole;
  std::vector<gpu::PlacedVolume> finer;
  for (const gpu::TsdfVolume& level : submap.levels) {
    std::vector<int32_t> slots(level.leaves().size());
    std::iota(slots.begin(), slots.end(), 1);
    gpu::Mesh mesh = mesher.Triangulate(device, level, slots, finer);
    mesh.MarkLevel(static_cast<int>(finer.size()));
    whole.Append(mesh);
    finer.push_back({&level});
  }
  return PackAtDetail(whole, kCoarseMeshDetail,
                      finer.empty() ? 1 : submap.levels.front().voxel_size_m());
}

}  // namespace voxhub
