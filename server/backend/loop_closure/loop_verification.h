// This is the geometric verification of loop candidates, by dense ICP.
#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/backend/loop_closure/loop_candidates.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {

// A frame and a place must both have a surface in this share of the image.
inline constexpr double kMinVerifiedOverlap = 0.2;
// Features and pixels must put the camera this near to each other.
inline constexpr double kMaxCandidateShiftM = 0.4;

// Aligns the view's frame with a model, which it renders again as the pose moves.
Registration AlignFrom(const PosePrior& guess, const std::vector<gpu::PlacedVolume>& model,
                       ModelPrediction& view);

// Returns the information of frame a, from that of a frame b which is fixed to it.
Matrix6d InformationOf(const Eigen::Isometry3d& a_T_b, const Matrix6d& information);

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
