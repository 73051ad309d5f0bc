#pragma once

#include <Eigen/Geometry>
#include <map>
#include <vector>

#include "absl/status/status.h"
#include "gpu/low_res_frame.h"
#include "gpu/tsdf_decay.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"

namespace voxhub {

// Masks in keyframes what has since left the scene, so that no rebuild brings it back and no place
// is known by it.
class Masker {
 public:
  // Adds to `changes` for what the keyframe has within the clearance. The writer must have been
  // flushed. It may load the keyframe onto the stage.
  absl::Status Mask(const Map& map, KeyframeStage& stage, const Place& keyframe,
                    const gpu::Clearance& clearance, const Eigen::Isometry3d& submap_T_clearance,
                    MapChanges& changes);

 private:
  struct Shot {
    size_t camera = 0;
    Eigen::Isometry3d first_T_camera;
    gpu::Glimpse glimpse;  // Without what is masked.
    Image<uint8_t> movers;
  };

  absl::Status Load(const Map& map, KeyframeStage& stage, FrameId keyframe);

  // While things come and go, the same keyframes are asked for again and again.
  std::map<FrameId, std::vector<Shot>> loaded_;
};

}  // namespace voxhub
