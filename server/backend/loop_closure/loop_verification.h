// This is the geometric verification of loop candidates, by dense ICP.
#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/backend/loop_closure/loop_candidates.h"
#include "server/registration/model_prediction.h"

namespace voxhub {

struct VerifiedLoop {
  Eigen::Isometry3d submap_T_camera;
  Matrix6d information;      // This is in the camera's tangent space.
  bool is_complete = false;  // It leaves no direction free.
};

// Aligns the keyframe that is loaded with the submap, by one camera after the other until one
// leaves no direction free. Returns nothing unless they agree.
std::optional<VerifiedLoop> VerifyCandidate(const LoopCandidate& candidate, const Submap& submap,
                                            KeyframeLoader& loader, const BackendOptions& options);

// Aligns a frame whose pose is known but for a little, and of which a part may have changed.
std::optional<Eigen::Isometry3d> Reregister(const Eigen::Isometry3d& submap_T_camera,
                                            const Submap& submap, ModelPrediction& view);

}  // namespace voxhub
