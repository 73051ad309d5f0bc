#include "server/map/layers/occupancy.h"

#include "proto/status/macros.h"
#include "server/map/layers/occupancy_codec.h"

namespace voxhub {

void OccupancyLayer::Update(const LayerInput& input) {
  free = {CellSizeM(input.voxel_size_m), input.free_space.blocks};
  surfels = FindSurfels(input.host_tsdf, free.cell_m);
}

void OccupancyLayer::Encode(GridRecord& record) const {
  record.parts[kFreeSpacePart] = EncodeFreeSpace(free);
  record.parts[kSurfelsPart] = EncodeSurfels(surfels, free.cell_m);
}

absl::Status OccupancyLayer::Decode(PartReader read, double voxel_size_m) {
  ASSIGN_OR_RETURN(std::string bytes, read(kFreeSpacePart));
  ASSIGN_OR_RETURN(free, DecodeFreeSpace(bytes, CellSizeM(voxel_size_m)));
  ASSIGN_OR_RETURN(bytes, read(kSurfelsPart));
  ASSIGN_OR_RETURN(surfels, DecodeSurfels(bytes, free.cell_m));
  return absl::OkStatus();
}

size_t OccupancyLayer::Bytes() const {
  return free.blocks.size() * sizeof(FreeSpace::Block) + BytesOf(surfels);
}

void OctreeLayer::Encode(GridRecord& record) const {
  record.parts[kOctreePart] = EncodeOctree(octree);
}

absl::Status OctreeLayer::Decode(PartReader read, double voxel_size_m) {
  octree = {OctreeLeafM(voxel_size_m)};
  const absl::StatusOr<std::string> bytes = read(kOctreePart);
  // A submap of format 1 has none until it is rebuilt.
  if (bytes.ok() ? bytes->empty() : absl::IsNotFound(bytes.status())) return absl::OkStatus();
  RETURN_IF_ERROR(bytes.status());
  ASSIGN_OR_RETURN(octree, DecodeOctree(*bytes, octree.leaf_m));
  return absl::OkStatus();
}

}  // namespace voxhub
