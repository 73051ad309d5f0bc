#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <deque>
#include <vector>

#include "server/backend/events.h"
#include "server/frontend/dynamic/segmenter.h"

namespace voxhub {

// This class watches whether a submap's latest keyframes still hold the scene. They do not when a
// moving object has uncovered a part of it, come to rest, or left, and then even a camera that
// stands still needs another. Poses are in the submap.
class SceneChangeTrigger {
 public:
  // Call it for each frame, with the area that the frame has carved.
  void Note(const DynamicMask& dynamic_mask, std::vector<CarvingEvent> carving_events);
  bool NeedsKeyframe(int64_t stamp_ns, const gpu::LowResFrame& low_res,
                     const DynamicMask& dynamic_mask, const Eigen::Isometry3d& submap_T_camera);
  // Returns the carving events since the keyframe before, if a surface has left.
  std::vector<CarvingEvent> AddKeyframe(int64_t stamp_ns, gpu::LowResFrame low_res,
                                        const DynamicMask& dynamic_mask,
                                        const Eigen::Isometry3d& submap_T_camera);

 private:
  std::deque<ReferenceView> keyframes_;
  int64_t checked_ns_ = 0;
  bool saw_motion_ = false;
  std::deque<CarvingEvent> carving_events_;
  double decayed_m2_ = 0;
  bool vacated_ = false;
};

}  // namespace voxhub
