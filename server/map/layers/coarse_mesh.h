#pragma once

#include <string>
#include "gpu/mesh.h"
#include "server/map/layers/submap_layer.h"

namespace voxhub {

// A mesh of detail d has a vertex for each cube of 2^d voxels a side, and 0 is the mesh as it is.
inline constexpr int kCoarseMeshDetail = 4;

// `mesh` is of this detail or a finer one, and has its levels marked.
std::string PackAtDetail(const gpu::Mesh& mesh, int detail, float voxel_m);

// This layer is the whole submap at kCoarseMeshDetail, so that a large map is shown without its
// TSDF.
struct CoarseMeshLayer final : SubmapLayer {
  static constexpr LayerId kId = kCoarseMeshLayer;

  void Update(const LayerInput& input) override;
  void Encode(GridRecord& record) const override { record.parts[kCoarseMeshPart] = packed; }
  absl::Status Decode(PartReader read, double voxel_size_m) override;
  size_t Bytes() const override { return packed.size() + mesh.Bytes(); }

  std::string packed;
  gpu::Mesh mesh;
};

}  // namespace voxhub
