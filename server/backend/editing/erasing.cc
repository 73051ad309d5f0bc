// A region is cut out of the grids, and masked in the keyframes so that no rebuild brings it back.
#include <algorithm>

#include "absl/strings/str_format.h"
#include "server/backend/editing/content_edit.h"
#include "server/backend/maintenance/spare_keyframes.h"
#include "server/map/layers/frustum.h"
#include "server/sensors/frame_warp.h"
#include "server/sensors/low_res_pixels.h"
#include "server/sensors/range_sensor.h"

namespace voxhub {
namespace {

bool MaySee(const Map& map, FrameId frame, const PlacedBox& box) {
  const Sensors sensors = map.SensorsOf(frame.trajectory);
  return !sensors.others.empty() || !sensors.scanners.empty() ||
         FrustumBounds(sensors.camera, box.box_T_frame, gpu::kMaxDepthM).intersects(box.box);
}

// Returns a mask of a loaded camera's readings in the box, which is placed in the first camera.
Image<uint8_t> MaskOfBox(KeyframeLoader& loader, size_t camera,
                         const Eigen::Isometry3d& first_T_camera, const PlacedBox& box) {
  // A reading that noise has put just outside still leaves its surface inside.
  constexpr double kNoiseSigmas = 2;
  const gpu::LowResFrame low_res = loader.DownloadLowRes(camera);
  Image<uint8_t> mask(low_res.camera.width, low_res.camera.height);
  const Eigen::Isometry3d box_T_camera = box.box_T_frame * first_T_camera;
  ForPoints(low_res, Eigen::Isometry3d::Identity(), [&](int cell, const Eigen::Vector3f& point) {
    if (box.box.exteriorDistance(box_T_camera * point.cast<double>()) <=
        kNoiseSigmas * low_res.noise.SigmaM(point.z()))
      mask.pixels[cell] = UINT8_MAX;
  });
  if (std::ranges::count(mask.pixels, UINT8_MAX) == 0) return {};
  return ToRawMask(Spread(std::move(mask), kMost), low_res.camera, loader.model(camera));
}

absl::Status MaskKeyframe(const EditContext& context, const PoseRecord& keyframe,
                          const PlacedBox& box, ContentEdit& content) {
  const Map& map = context.view.map;
  if (!MaySee(map, keyframe.frame, box)) return absl::OkStatus();
  absl::StatusOr<KeyframeRecord> images = map.store().ReadKeyframe(keyframe.frame);
  if (absl::IsDataLoss(images.status())) return absl::OkStatus();
  RETURN_IF_ERROR(images.status());
  MaskLayers masks = MaskLayers::Read(map.store(), *images);
  // What other layers hide now may come back when their streams are dropped.
  MaskLayers().ApplyTo(*images, {});
  images->color = {};
  KeyframeLoader& loader = context.loader;
  RETURN_IF_ERROR(
      loader.Load(*images, keyframe.motion, map.SensorsOf(keyframe.frame.trajectory)).status());
  bool is_masked = false;
  for (const auto& [camera, first_T_camera] : loader.loaded()) {
    const Image<uint8_t> mask = MaskOfBox(loader, camera, first_T_camera, box);
    if (!mask.empty()) masks.Add({.edit = context.number}, camera, mask);
    is_masked |= !mask.empty();
  }
  for (const KeyframeLoader::LoadedScan& loaded : loader.scans()) {
    const Image<uint8_t> mask = MaskOfPoints(loaded.scan, [&](const Eigen::Vector3f& point) {
      return box.Contains(loaded.camera_T_scanner * point.cast<double>());
    });
    if (!mask.empty()) masks.Add({.edit = context.number}, loaded.sensor, mask);
    is_masked |= !mask.empty();
  }
  return is_masked ? content.SetMasks(keyframe, masks, ContentEdit::Remake::kNone)
                   : absl::OkStatus();
}

absl::Status RemoveSparesThatSee(const EditContext& context, const Region& region,
                                 MapChanges& changes) {
  const Map& map = context.view.map;
  ASSIGN_OR_RETURN(const std::vector<PlacedPose> spares, ListSpares(map));
  for (const auto& [pose, map_T_submap] : spares) {
    const PlacedBox box{region.box, map_T_submap * pose.submap_T_camera};
    if (!MaySee(map, pose.frame, box)) continue;
    const absl::StatusOr<SpareKeyframe> spare = ReadSpare(map, pose.frame);
    if (!spare.ok() ||
        !context.loader.Load(spare->images, pose.motion, map.SensorsOf(pose.frame.trajectory)).ok())
      continue;
    for (const auto& [camera, first_T_camera] : context.loader.loaded()) {
      if (!MaskOfBox(context.loader, camera, first_T_camera, box).empty())
        RemoveSpare(pose.frame, changes);
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const EraseEdit& edit) {
  const Eigen::AlignedBox3d& box = edit.region.box;
  PlannedEdit plan{absl::StrFormat("erase %g %g %g to %g %g %g", box.min().x(), box.min().y(),
                                   box.min().z(), box.max().x(), box.max().y(), box.max().z()),
                   {UndoRecord::Kind::kErase}};
  ContentEdit content(context, context.site->ExcludedStreams());
  gpu::Device& device = context.loader.device();
  for (const SubmapRef& submap : context.view.map.FindSubmaps(edit.region)) {
    if (!submap.bounds.surface.intersects(box)) continue;
    std::optional<PendingCut> pending;
    for (const PoseRecord& keyframe : context.stored.keyframes) {
      if (keyframe.submap != submap.id) continue;
      pending = {submap.id, keyframe.frame, {box, submap.map_T_submap * keyframe.submap_T_camera}};
      RETURN_IF_ERROR(MaskKeyframe(context, keyframe, pending->box, content));
    }
    if (!context.view.finished.contains(submap.id)) {
      if (pending) plan.pending_cuts.push_back(*pending);
      continue;
    }
    ASSIGN_OR_RETURN(const PlacedSubmap old, submap.Load(device));
    if (const std::optional<Submap> rest = CutOut(device, *old.grids, {box, submap.map_T_submap}))
      RETURN_IF_ERROR(content.ReplaceGrids(submap.id, *rest));
  }
  if (content.edit().update.new_grids.empty() && plan.pending_cuts.empty())
    return absl::FailedPreconditionError("the map has no surface in that region");
  RETURN_IF_ERROR(RemoveSparesThatSee(context, edit.region, content.edit().update.changes));
  ASSIGN_OR_RETURN(plan.content, std::move(content).Finish());
  return plan;
}

absl::StatusOr<PlannedEdit> PlanUndoOfErase(const EditContext& context) {
  ContentEdit content(context, context.site->ExcludedStreams());
  RETURN_IF_ERROR(
      content.ReviseMasks({.edit = context.undone}, /*remove=*/true, ContentEdit::Remake::kAdd));
  PlannedEdit plan;
  ASSIGN_OR_RETURN(plan.content, std::move(content).Finish());
  return plan;
}

}  // namespace voxhub
