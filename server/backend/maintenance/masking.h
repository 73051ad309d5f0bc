#pragma once

#include <Eigen/Geometry>
#include <map>
#include <vector>

#include "absl/status/status.h"
#include "gpu/low_res_frame.h"
#include "gpu/tsdf_decay.h"
#include "server/backend/maintenance/mask_layers.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"

namespace voxhub {

// Masks in keyframes what has since left the scene, so that no rebuild brings it back and no place
// is known by it.
class KeyframeMasker {
 public:
  // Adds to `changes` a mask of what the keyframe has within the free range, which the stream
  // `observer` has seen. The writer must have been flushed. It may replace the keyframe that the
  // loader holds.
  absl::Status Mask(const Map& map, KeyframeLoader& loader, const KeyframeEntry& keyframe,
                    const gpu::FreeRangeImage& free_range,
                    const Eigen::Isometry3d& submap_T_free_range, TrajectoryId observer,
                    MapChanges& changes);

  // Bounds the cache. It has masks that the store lacks until their changes have been flushed, so
  // call this only just after that.
  void Trim();

 private:
  struct SecondaryFrame {
    size_t camera = 0;
    Eigen::Isometry3d first_T_camera;
    CameraModel model;
    gpu::LowResFrame low_res;  // Without what is masked.
  };
  struct Loaded {
    std::vector<SecondaryFrame> cameras;
    MaskLayers masks;
  };

  absl::Status Load(const Map& map, KeyframeLoader& loader, const PoseRecord& pose);

  // While things come and go, the same keyframes are asked for again and again.
  std::map<FrameId, Loaded> loaded_;
};

}  // namespace voxhub
