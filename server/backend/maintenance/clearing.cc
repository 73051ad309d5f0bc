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
bool MayHaveChanged(const OccupancyLayer& space, const gpu::FreeRangeImage& free_range,
                    const Isometry3d& submap_T_camera, double range_m) {
  // A surfel has this on the finest level, if it was seen more than once.
  constexpr int kMinConfidence = 5;
  // Changing a submap is costly, and so is done only for something like a stool or more, that has
  // left by more than the margin of free-space carving.
  constexpr double kMinAreaM2 = 0.12;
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
  return area_m2 > kMinAreaM2;
}

struct Outdated {
  PlacedSubmap submap;
  Isometry3d submap_T_camera;
};

absl::StatusOr<std::vector<Outdated>> FindOutdated(const GraphView& view, KeyframeLoader& loader,
                                                   const std::set<SubmapId>& tracked,
                                                   const KeyframeTaken& event,
                                                   const gpu::FreeRangeImage& free_range,
                                                   double range_m) {
  gpu::Device& device = loader.device();
  const Isometry3d map_T_camera = view.graph.PoseOf(event.pose.frame);
  std::vector<Outdated> outdated;
  for (const SubmapRef& submap :
       view.map.FindSubmaps({FrustumBounds(free_range.camera, map_T_camera, range_m),
                             event.pose.frame.trajectory})) {
    // The one just finished is still being stored, and has much the same as the robot's own.
    if (!view.finished.contains(submap.id) ||
        (tracked.contains(submap.id) && event.carving_events.empty()))
      continue;
    const Isometry3d expected = submap.map_T_submap.inverse() * map_T_camera;
    ASSIGN_OR_RETURN(const OccupancyPtr space, submap.source->Load<OccupancyLayer>(device));
    if (!MayHaveChanged(*space, free_range, expected, range_m)) continue;
    // Drift too makes walls seem to have left.
    ASSIGN_OR_RETURN(PlacedSubmap placed, submap.Load(device));
    const std::optional<Isometry3d> aligned =
        Reregister(expected, *placed.grids, loader.prediction());
    if (aligned && MayHaveChanged(*space, free_range, *aligned, range_m))
      outdated.push_back({std::move(placed), *aligned});
  }
  return outdated;
}

}  // namespace

absl::StatusOr<std::optional<MapUpdate>> PlanClearing(const GraphView& view, KeyframeLoader& loader,
                                                      KeyframeMasker& masker,
                                                      const std::set<SubmapId>& tracked,
                                                      const KeyframeTaken& event,
                                                      const BackendOptions& options) {
  gpu::Device& device = loader.device();
  gpu::FreeRangeImage near = FreeRangeOf(loader.DownloadLowRes());
  for (float& z : near.range_m.pixels)
    z = std::min(z, static_cast<float>(options.clearing_range_m));
  ASSIGN_OR_RETURN(const std::vector<Outdated> outdated,
                   FindOutdated(view, loader, tracked, event, near, options.clearing_range_m));
  if (outdated.empty() && event.carving_events.empty()) return std::nullopt;

  RETURN_IF_ERROR(view.map.writer().Flush());
  MapUpdate cleared;
  const auto mask = [&](SubmapId submap, const gpu::FreeRangeImage& free_range,
                        const Isometry3d& submap_T_camera) {
    for (const KeyframeEntry& entry : view.database.KeyframesIn(submap)) {
      if (entry.pose.frame == event.pose.frame) continue;
      RETURN_IF_ERROR(
          masker.Mask(view.map, loader, entry, free_range, submap_T_camera, cleared.changes));
    }
    return absl::OkStatus();
  };
  for (const CarvingEvent& carving_event : event.carving_events)
    RETURN_IF_ERROR(
        mask(event.pose.submap, carving_event.free_range, carving_event.submap_T_camera));
  gpu::TsdfDecay decay;
  for (const auto& [submap, submap_T_camera] : outdated) {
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
