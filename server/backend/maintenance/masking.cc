#include "server/backend/maintenance/masking.h"

#include <algorithm>
#include <utility>

#include "proto/codecs/decode.h"
#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_verification.h"
#include "server/sensors/low_res_pixels.h"
#include "server/sensors/reference_view.h"

namespace voxhub {

absl::Status Masker::Load(const Map& map, KeyframeStage& stage, FrameId keyframe) {
  // Of 24 kB each.
  constexpr size_t kMaxKeyframes = 256;
  if (loaded_.contains(keyframe)) return absl::OkStatus();
  ASSIGN_OR_RETURN(KeyframeRecord record, map.store().ReadKeyframe(keyframe));
  record.color = {};
  RETURN_IF_ERROR(stage.Load(record, map.SensorsOf(keyframe.trajectory)).status());
  std::vector<Shot> shots;
  const auto add = [&](size_t camera, const Eigen::Isometry3d& pose, const EncodedImage& movers) {
    Shot& shot = shots.emplace_back(Shot{camera, pose, stage.TakeGlimpse(camera)});
    shot.glimpse.intensity = {};
    shot.movers = DecodeMask(movers).value_or(Image<uint8_t>());
    if (shot.movers.pixels.size() != shot.glimpse.depth_m.pixels.size())
      shot.movers = {shot.glimpse.camera.width, shot.glimpse.camera.height};
  };
  add(0, Eigen::Isometry3d::Identity(), record.movers);
  for (const ShotRecord& shot : record.others) add(shot.camera, shot.first_T_camera, shot.movers);
  if (loaded_.size() == kMaxKeyframes) loaded_.clear();
  loaded_[keyframe] = std::move(shots);
  return absl::OkStatus();
}

absl::Status Masker::Mask(const Map& map, KeyframeStage& stage, const Place& keyframe,
                          const gpu::Clearance& clearance,
                          const Eigen::Isometry3d& submap_T_clearance, MapChanges& changes) {
  // Fewer are noise.
  constexpr int kMinCells = 4;
  const FrameId frame = keyframe.pose.frame;
  RETURN_IF_ERROR(Load(map, stage, frame));
  for (auto& [camera, first_T_camera, glimpse, movers] : loaded_.at(frame)) {
    Image<uint8_t> gone(movers.width, movers.height);
    ForPoints(glimpse,
              submap_T_clearance.inverse() * keyframe.pose.submap_T_camera * first_T_camera,
              [&](int cell, const Eigen::Vector3f& point) {
                if (IsClear(clearance, point)) gone.pixels[cell] = UINT8_MAX;
              });
    if (std::ranges::count(gone.pixels, UINT8_MAX) < kMinCells) continue;
    gone = Spread(std::move(gone), kMost);
    for (size_t cell = 0; cell < gone.pixels.size(); ++cell) {
      movers.pixels[cell] |= gone.pixels[cell];
      if (gone.pixels[cell] != 0) glimpse.depth_m.pixels[cell] = 0;
    }
    changes.movers.push_back({frame, camera, WrapMask(movers)});
    if (camera != 0 || !keyframe.described) continue;
    Features features = FeaturesOf(map, frame);
    std::erase_if(features, [&masked = movers, &cells = glimpse.camera](const Feature& feature) {
      const int cell = PixelOf(cells, feature.point);
      return cell >= 0 && masked.pixels[cell] != 0;
    });
    changes.features.push_back({frame, EncodeFeatures(features)});
  }
  return absl::OkStatus();
}

}  // namespace voxhub
