#include "server/exports/chunks.h"

#include <map>
#include <vector>
#include "absl/strings/substitute.h"
#include "gpu/mesh_processing.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

gpu::FusedChunk::Index AnchorFor(gpu::FusedChunk::Index index, float voxel_m) {
  // Within this, a float resolves a tenth of a millimetre.
  constexpr double kNearM = 1000;
  constexpr int kStep = gpu::FusedChunk::kAnchorStep;
  if (gpu::FusedChunk::CornerOf(index, voxel_m).cwiseAbs().maxCoeff() < kNearM) return {};
  for (int& number : index) number = number / kStep * kStep;
  return index;
}

}  // namespace

gpu::Mesh ResidentChunk::Surface(std::optional<double> max_error_m) const {
  gpu::Mesh whole;
  for (const auto& [voxel_m, level] : chunk.levels())
    whole.Append(max_error_m ? gpu::Decimate(Surface(level), static_cast<float>(*max_error_m))
                             : Surface(level));
  return whole;
}

void PutPlyPosition(std::string& bytes, const gpu::Float3& position,
                    const Eigen::Vector3d& offset) {
  if (offset.isZero(0)) return Put(bytes, position);
  Put(bytes, std::array{offset.x() + position.x, offset.y() + position.y, offset.z() + position.z});
}

std::string PlyPositionProperties(const Eigen::Vector3d& offset) {
  return absl::Substitute("property $0 x\nproperty $0 y\nproperty $0 z\n",
                          offset.isZero(0) ? "float" : "double");
}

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
    if (!submap.bounds.surface.isEmpty() &&
        submap.map_T_submap.translation().cwiseAbs().maxCoeff() / voxel_m > INT32_MAX / 2)
      return Invalid("the map is too far from its origin for voxels of ", voxel_m,
                     " m; map it nearer");
    for (const auto& index : gpu::FusedChunk::IndicesFor(
             submap.bounds.surface.intersection(options.region.box), voxel_m))
      chunks[index].push_back(&submap);
  }

  if (chunks.empty()) return absl::OkStatus();
  const gpu::FusedChunk::Index anchor = AnchorFor(chunks.begin()->first, voxel_m);
  gpu::Mesher mesher(*device);
  double work = 0;
  for (const auto& [index, members] : chunks) work += static_cast<double>(members.size());
  for (double done = 0; const auto& [index, members] : chunks) {
    options.on_progress(done / work);
    done += static_cast<double>(members.size());
    if (options.cancelled()) return absl::CancelledError("the export was stopped");
    gpu::FusedChunk chunk(index, voxel_m, options.region.box);
    for (const SubmapRef* member : members) {
      ASSIGN_OR_RETURN(const PlacedSubmap submap,
                       member->finished ? member->Load(*device) : active.at(member->id));
      for (const gpu::PlacedVolume& volume : submap.grids->Volumes(submap.map_T_submap))
        chunk.Add(*device, volume);
    }
    map.resources().cache->MakeRoom();
    RETURN_IF_ERROR(
        visit({chunk, *device, mesher, anchor, gpu::FusedChunk::CornerOf(anchor, voxel_m)}));
  }
  return absl::OkStatus();
}

}  // namespace voxhub
