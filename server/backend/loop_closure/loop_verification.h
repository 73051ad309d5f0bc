// This finds where in the map a frame was taken: loop candidates by appearance and by proximity,
// and their geometric verification.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <set>
#include <vector>

#include "server/backend/place_recognition/keyframe_database.h"
#include "server/geometry/se3.h"
#include "server/map/map.h"
#include "server/options.h"
#include "server/registration/model_prediction.h"

namespace voxhub {

// Says that the frame is near an old keyframe.
struct LoopCandidate {
  PoseRecord anchor;
  Eigen::Isometry3d submap_T_camera;
  // This is in the camera's tangent space. A mere guess has none.
  std::optional<Matrix6d> information;
};

// Of a place that is described, from the store. None if it has lost them.
Features FeaturesOf(const Map& map, FrameId keyframe);
// Makes a place known by the features that the store has. Fails if they are missing or damaged.
absl::Status DescribeAsStored(const Map& map, FrameId keyframe, KeyframeDatabase& database);

// By features that agree on a rigid motion. At most one for each submap.
std::vector<LoopCandidate> CandidatesByAppearance(const KeyframeDatabase& database, const Map& map,
                                                  const Features& features,
                                                  const std::set<SubmapId>& skipped,
                                                  const BackendOptions& options);

// From where the frame is thought to be in a component, and from the keyframes near there.
std::vector<LoopCandidate> CandidatesByProximity(const KeyframeDatabase& database, const Map& map,
                                                 TrajectoryId component,
                                                 const Eigen::Isometry3d& map_T_camera,
                                                 const std::set<SubmapId>& skipped,
                                                 const BackendOptions& options);

struct VerifiedLoop {
  Eigen::Isometry3d submap_T_camera;
  Matrix6d information;      // This is in the camera's tangent space.
  bool is_complete = false;  // It leaves no direction free.
};

// Aligns the frame that is prepared for `view` with the submap. Nothing unless they agree.
std::optional<VerifiedLoop> VerifyCandidate(const LoopCandidate& candidate, const Submap& submap,
                                            ModelPrediction& view, const BackendOptions& options);

// The same for a frame whose pose is known but for a little, and of which a part may have changed.
std::optional<Eigen::Isometry3d> Reregister(const Eigen::Isometry3d& submap_T_camera,
                                            const Submap& submap, ModelPrediction& view);

}  // namespace voxhub
