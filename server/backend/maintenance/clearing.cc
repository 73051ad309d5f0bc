#include "server/backend/maintenance/clearing.h"

#include <utility>
#include <vector>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_verification.h"
#include "server/map/floaters.h"
#include "server/map/layers/frustum.h"
#include "server/map/layers/occupancy.h"
#include "server/sensors/reference_view.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// This goes by the surfels, which cost a hundredth of the TSDF to load.
double ClearedAreaM2(const OccupancyLayer& space, const gpu::FreeRangeImage& free_range,
                     const Isometry3d& submap_T_camera, double range_m) {
  // A surfel has this on the finest level, if it was seen more than once.
  constexpr int kMinConfidence = 5;
  // It must have left by more than the margin of free-space carving.
  constexpr float kMarginM = 0.08f;
  const double cell_m = space.free.cell_m;
  const Eigen::AlignedBox3d frustum = FrustumBounds(free_range.camera, submap_T_camera, range_m);
  const Eigen::Isometry3f camera_T_submap = submap_T_camera.inverse().cast<float>();
  double area_m2 = 0;
  for (const auto& [block, surfels] : space.surfels) {
    if (!BoxOf(block, cell_m).intersects(frustum)) continue;
    for (const Surfel& surfel : surfels) {
      const Eigen::Vector3f point = camera_T_submap * surfel.centre;
      if (surfel.confidence >= kMinConfidence &&
          IsClear(free_range, point * (1 + kMarginM / point.norm())))
        area_m2 += cell_m * cell_m;
    }
  }
  return area_m2;
}

}  // namespace

absl::StatusOr<Clearing> FindOutdated(const GraphView& view, KeyframeLoader& loader,
                                      const std::set<SubmapId>& tracked, const KeyframeTaken& event,
                                      const std::function<bool(TrajectoryId)>& is_trusted,
                                      const BackendOptions& options) {
  // Changing a submap is costly, and so is done only for something like a stool or more.
  constexpr double kMinAreaM2 = 0.12;
  gpu::Device& device = loader.device();
  const gpu::FreeRangeImage far = FreeRangeOf(loader.DownloadLowRes());
  const double range_m = options.clearing_range_m;
  Clearing clearing{far};
  gpu::FreeRangeImage& near = clearing.free_range;
  for (float& z : near.range_m.pixels) z = std::min(z, static_cast<float>(range_m));
  const Isometry3d map_T_camera = view.graph.PoseOf(event.pose.frame);
  for (const SubmapRef& submap : view.map.FindSubmaps(
           {FrustumBounds(near.camera, map_T_camera, range_m), event.pose.frame.trajectory})) {
    // The one just finished is still being stored, and has much the same as the robot's own.
    if (!view.finished.contains(submap.id) ||
        (tracked.contains(submap.id) && event.carving_events.empty()))
      continue;
    const Isometry3d expected = submap.map_T_submap.inverse() * map_T_camera;
    ASSIGN_OR_RETURN(const OccupancyPtr space, submap.source->Load<OccupancyLayer>(device));
    if (ClearedAreaM2(*space, near, expected, range_m) <= kMinAreaM2) continue;
    // Such a wall may be the evidence that this is another place, and one view shows only a part.
    if (ClearedAreaM2(*space, far, expected, gpu::kMaxDepthM) > options.max_changed_m2 / 2 &&
        !is_trusted(view.graph.TrajectoryOf(NodeId::Of(submap.id))))
      continue;
    // Drift too makes walls seem to have left.
    ASSIGN_OR_RETURN(PlacedSubmap placed, submap.Load(device));
    const std::optional<Isometry3d> aligned =
        Reregister(expected, *placed.grids, loader.prediction());
    if (aligned && ClearedAreaM2(*space, near, *aligned, range_m) > kMinAreaM2)
      clearing.outdated.push_back({std::move(placed), submap.generation, *aligned});
  }
  return clearing;
}

absl::StatusOr<MapUpdate> PlanClearing(const GraphView& view, KeyframeLoader& loader,
                                       KeyframeMasker& masker, const KeyframeTaken& event,
                                       const Clearing& clearing) {
  gpu::Device& device = loader.device();
  const gpu::FreeRangeImage& near = clearing.free_range;
  RETURN_IF_ERROR(view.map.writer().Flush());
  masker.Trim();
  MapUpdate cleared;
  const auto mask = [&](SubmapId submap, const gpu::FreeRangeImage& free_range,
                        const Isometry3d& submap_T_camera) {
    for (const KeyframeEntry& entry : view.database.KeyframesIn(submap)) {
      if (entry.pose.frame == event.pose.frame) continue;
      RETURN_IF_ERROR(masker.Mask(view.map, loader, entry, free_range, submap_T_camera,
                                  event.pose.frame.trajectory, cleared.changes));
    }
    return absl::OkStatus();
  };
  for (const CarvingEvent& carving_event : event.carving_events)
    RETURN_IF_ERROR(
        mask(event.pose.submap, carving_event.free_range, carving_event.submap_T_camera));
  gpu::TsdfDecay decay;
  for (const auto& [submap, generation, submap_T_camera] : clearing.outdated) {
    RETURN_IF_ERROR(mask(submap.id, near, submap_T_camera));
    Submap grids;
    grids.CatchUp(device, *submap.grids);
    decay.SetFreeRange(device, near);
    grids.Decay(device, decay, submap_T_camera, 0);
    RemoveFloaters(device, decay, grids);
    cleared.new_grids.push_back(view.map.AsFinished(submap.id, std::move(grids)));
  }
  return cleared;
}

}  // namespace voxhub
