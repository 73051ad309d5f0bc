#include "gpu/mesher.h"

#include <algorithm>
#include <array>

#include "gpu/cube_cases.h"
#include "gpu/to_transform.h"

namespace voxhub::gpu {

Mesher::Mesher(Device& device) { cases_.Write(device, CubeCases()); }

Mesh Mesher::Triangulate(Device& device, const TsdfVolume& volume, std::span<const int32_t> slots,
                         std::span<const PlacedVolume> finer, const Eigen::Vector3i& shift_voxels) {
  std::vector<PlacedGrid> finer_grids;
  for (const auto& [other, volume_T_other] : finer) {
    const Eigen::Affine3d volume_T_other_index = volume_T_other * other->volume_T_index();
    finer_grids.push_back(
        {other->grid(), ToTransform(volume_T_other_index.inverse() * volume.volume_T_index())});
  }
  finer_.Write(device, finer_grids);
  slots_.Write(device, slots);
  const LeafCells cells{.grid = volume.grid(),
                        .slots = slots_.data(),
                        .slot_count = static_cast<int>(slots.size()),
                        .cases = cases_.data(),
                        .finer = finer_.data(),
                        .finer_count = static_cast<int>(finer_grids.size())};

  // Counting first gives each leaf a place of its own, and the triangles a fixed order.
  counts_.Reserve(device, slots.size() + 1);
  device.Run(CountTriangles{cells, counts_.data()});
  device.Run(ScanMeshCounts{counts_.data(), cells.slot_count});
  const MeshCounts total = counts_.Read(device, 1, slots.size()).front();
  constexpr size_t kMostPerLeaf = size_t{5} * kLeafVoxels;
  if (std::max(total.vertices, total.triangles) > kMostPerLeaf * slots.size())
    throw DeviceError("the device has counted more triangles than its leaves can have");

  const Eigen::Vector3i shift = shift_voxels.array() - kGridCentre;
  vertices_.Reserve(device, total.vertices);
  triangles_.Reserve(device, total.triangles);
  device.Run(EmitTriangles{cells,
                           counts_.data(),
                           {shift.x(), shift.y(), shift.z()},
                           vertices_.data(),
                           triangles_.data()});
  Mesh mesh{std::vector<MeshVertex>(total.vertices), std::vector<Triangle>(total.triangles)};
  device.DownloadAll(
      std::array{vertices_.TransferTo(mesh.vertices), triangles_.TransferTo(mesh.triangles)});
  return mesh;
}

}  // namespace voxhub::gpu
