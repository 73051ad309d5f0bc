#include "server/exports/chunks.h"

#include <map>
#include <vector>
#include "proto/status/macros.h"

namespace voxhub {

absl::Status ForEachChunk(const Map& map, const ExportOptions& options,
                          absl::FunctionRef<absl::Status(const ResidentChunk&)> visit) {
  const auto voxel_m = static_cast<float>(map.voxel_size_m());
  const std::unique_ptr<gpu::Device> device = map.MakeDevice();
  const std::vector<SubmapRef> submaps = map.FindSubmaps(options.region);
  // One copy of what a robot is writing serves all chunks, or they would not meet.
  std::map<SubmapId, PlacedSubmap> active;
  std::map<gpu::FusedChunk::Index, std::vector<const SubmapRef*>> chunks;
  for (const SubmapRef& submap : submaps) {
    if (!submap.finished) {
      ASSIGN_OR_RETURN(active[submap.id], submap.Load(*device));
    }
    for (const auto& index : gpu::FusedChunk::IndicesFor(
             submap.bounds.surface.intersection(options.region.box), voxel_m))
      chunks[index].push_back(&submap);
  }

  gpu::Mesher mesher(*device);
  for (const auto& [index, members] : chunks) {
    if (options.cancelled()) return absl::CancelledError("the export was stopped");
    gpu::FusedChunk chunk(index, voxel_m, options.region.box);
    for (const SubmapRef* member : members) {
      ASSIGN_OR_RETURN(const PlacedSubmap submap,
                       member->finished ? member->Load(*device) : active.at(member->id));
      for (const gpu::PlacedVolume& volume : submap.grids->Volumes(submap.map_T_submap))
        chunk.Add(*device, volume);
    }
    map.resources().cache->MakeRoom();
    RETURN_IF_ERROR(visit({chunk, *device, mesher}));
  }
  return absl::OkStatus();
}

}  // namespace voxhub
