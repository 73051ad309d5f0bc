#include "server/backend/maintenance/masking.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_candidates.h"
#include "server/sensors/frame_warp.h"
#include "server/sensors/low_res_pixels.h"
#include "server/sensors/reference_view.h"

namespace voxhub {

absl::Status KeyframeMasker::Load(const Map& map, KeyframeLoader& loader, const PoseRecord& pose) {
  const FrameId keyframe = pose.frame;
  if (loaded_.contains(keyframe)) return absl::OkStatus();
  ASSIGN_OR_RETURN(KeyframeRecord record, map.store().ReadKeyframe(keyframe));
  record.color = {};
  RETURN_IF_ERROR(loader.Load(record, pose.motion, map.SensorsOf(keyframe.trajectory)).status());
  Loaded& loaded = loaded_[keyframe] = {.masks = MaskLayers::Read(map.store(), record)};
  for (const auto& [camera, first_T_camera] : loader.loaded()) {
    loaded.cameras.push_back(
        {camera, first_T_camera, loader.model(camera), loader.DownloadLowRes(camera)});
    loaded.cameras.back().low_res.intensity = {};
  }
  return absl::OkStatus();
}

void KeyframeMasker::Trim() {
  // Each takes some 24 kB.
  constexpr size_t kMaxKeyframes = 256;
  if (loaded_.size() > kMaxKeyframes) loaded_.clear();
}

absl::Status KeyframeMasker::Mask(const Map& map, KeyframeLoader& loader,
                                  const KeyframeEntry& keyframe,
                                  const gpu::FreeRangeImage& free_range,
                                  const Eigen::Isometry3d& submap_T_free_range,
                                  TrajectoryId observer, MapChanges& changes) {
  // Fewer are noise.
  constexpr int kMinCells = 4;
  const FrameId frame = keyframe.pose.frame;
  RETURN_IF_ERROR(Load(map, loader, keyframe.pose));
  MaskLayers& masks = loaded_.at(frame).masks;
  for (auto& [camera, first_T_camera, model, low_res] : loaded_.at(frame).cameras) {
    Image<uint8_t> gone(low_res.camera.width, low_res.camera.height);
    ForPoints(low_res,
              submap_T_free_range.inverse() * keyframe.pose.submap_T_camera * first_T_camera,
              [&](int cell, const Eigen::Vector3f& point) {
                if (IsClear(free_range, point)) gone.pixels[cell] = UINT8_MAX;
              });
    if (std::ranges::count(gone.pixels, UINT8_MAX) < kMinCells) continue;
    gone = Spread(std::move(gone), kMost);
    for (size_t cell = 0; cell < gone.pixels.size(); ++cell) {
      if (gone.pixels[cell] != 0) low_res.depth_m.pixels[cell] = 0;
    }
    masks.Add(observer == frame.trajectory ? MaskCause() : MaskCause{observer}, camera,
              ToRawMask(gone, low_res.camera, model));
    masks.Store(map.site()->ExcludedStreams(), changes);
    if (!keyframe.has_features) continue;
    // An earlier mask of these changes has not reached the store either.
    auto record = std::ranges::find(changes.features, frame, &FeatureRecord::frame);
    if (record == changes.features.end())
      record = changes.features.insert(record, {frame, EncodeFeatures(FeaturesOf(map, frame))});
    ASSIGN_OR_RETURN(Features features, DecodeFeatures(record->features));
    std::erase_if(features, [&masked = gone, &cells = low_res.camera,
                             camera_T_first =
                                 first_T_camera.inverse().cast<float>()](const Feature& feature) {
      const int cell = PixelOf(cells, camera_T_first * feature.point);
      return cell >= 0 && masked.pixels[cell] != 0;
    });
    record->features = EncodeFeatures(features);
  }
  return absl::OkStatus();
}

}  // namespace voxhub
