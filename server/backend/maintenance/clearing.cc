#include "server/backend/maintenance/clearing.h"

#include <utility>
#include <vector>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_verification.h"
#include "server/map/floaters.h"
#include "server/map/layers/frustum.h"
#include "server/sensors/reference_view.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// One frame alone decides, so it is believed only this far.
constexpr float kReachM = 4;

// By the discs, which cost a hundredth of the grids to load.
bool MayHoldWhatHasLeft(const Space& space, const gpu::Clearance& clearance,
                        const Isometry3d& submap_T_camera) {
  // Of a disc on the finest level, and not glimpsed just once.
  constexpr int kMinConfidence = 5;
  // Changing a submap is costly, and so is done only for something like a stool or more, that has
  // left by more than a sweep's own margin.
  constexpr double kMinAreaM2 = 0.12;
  constexpr float kMarginM = 0.08f;
  const double cell_m = space.free.cell_m;
  const Eigen::AlignedBox3d view = FrustumBounds(clearance.camera, submap_T_camera, kReachM);
  const Eigen::Isometry3f camera_T_submap = submap_T_camera.inverse().cast<float>();
  double area_m2 = 0;
  for (const auto& [block, discs] : space.discs) {
    if (!BoxOf(block, cell_m).intersects(view)) continue;
    for (const Disc& disc : discs) {
      const Eigen::Vector3f point = camera_T_submap * disc.centre;
      if (disc.confidence >= kMinConfidence &&
          IsClear(clearance, point * (1 + kMarginM / point.norm())))
        area_m2 += cell_m * cell_m;
    }
  }
  return area_m2 > kMinAreaM2;
}

struct Outdated {
  PlacedSubmap submap;
  Isometry3d submap_T_camera;
};

absl::StatusOr<std::vector<Outdated>> FindOutdated(Survey& survey, const Survey::Rover& rover,
                                                   const KeyframeTaken& report,
                                                   const gpu::Clearance& clearance) {
  gpu::Device& device = survey.stage.device();
  const Isometry3d map_T_camera = survey.graph.PoseOf(report.pose.frame);
  std::vector<Outdated> outdated;
  for (const SubmapRef& submap : survey.map.FindSubmaps(
           {FrustumBounds(clearance.camera, map_T_camera, kReachM), rover.trajectory})) {
    // The one just finished is still being stored, and has much the same as the robot's own.
    if (!survey.finished.contains(submap.id) ||
        (rover.tracked.contains(submap.id) && report.vacancies.empty()))
      continue;
    const Isometry3d expected = submap.map_T_submap.inverse() * map_T_camera;
    ASSIGN_OR_RETURN(const SpacePtr space, submap.source->LoadSpace(device));
    if (!MayHoldWhatHasLeft(*space, clearance, expected)) continue;
    // Drift too makes walls seem to have left.
    ASSIGN_OR_RETURN(PlacedSubmap placed, submap.Load(device));
    const std::optional<Isometry3d> aligned = Snap(expected, *placed.grids, survey.stage.view());
    if (aligned && MayHoldWhatHasLeft(*space, clearance, *aligned))
      outdated.push_back({std::move(placed), *aligned});
  }
  return outdated;
}

}  // namespace

absl::Status ClearWhatHasLeft(Survey& survey, const Survey::Rover& rover,
                              const KeyframeTaken& report) {
  gpu::Device& device = survey.stage.device();
  gpu::Clearance near = ClearanceOf(survey.stage.TakeGlimpse());
  for (float& z : near.clear_m.pixels) z = std::min(z, kReachM);
  ASSIGN_OR_RETURN(const std::vector<Outdated> outdated, FindOutdated(survey, rover, report, near));
  if (outdated.empty() && report.vacancies.empty()) return absl::OkStatus();

  RETURN_IF_ERROR(survey.map.writer().Flush());
  Rearrangement cleared;
  const auto mask = [&](SubmapId submap, const gpu::Clearance& clearance,
                        const Isometry3d& submap_T_camera) {
    for (const Place& place : survey.atlas.PlacesIn(submap)) {
      if (place.pose.frame == report.pose.frame) continue;
      RETURN_IF_ERROR(survey.masker.Mask(survey.map, survey.stage, place, clearance,
                                         submap_T_camera, cleared.changes));
    }
    return absl::OkStatus();
  };
  for (const Vacancy& vacancy : report.vacancies)
    RETURN_IF_ERROR(mask(report.pose.submap, vacancy.clearance, vacancy.submap_T_camera));
  gpu::Sweeper sweeper;
  for (const auto& [submap, submap_T_camera] : outdated) {
    RETURN_IF_ERROR(mask(submap.id, near, submap_T_camera));
    Submap grids;
    grids.CatchUp(device, *submap.grids);
    sweeper.Aim(device, near);
    grids.Sweep(device, sweeper, submap_T_camera, 0);
    DropLeftovers(device, sweeper, grids);
    cleared.new_grids.push_back(survey.map.AsFinished(submap.id, std::move(grids)));
  }
  survey.Publish(std::move(cleared));
  return absl::OkStatus();
}

}  // namespace voxhub
