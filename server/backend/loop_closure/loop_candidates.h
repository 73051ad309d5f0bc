// These functions propose where in the map a frame was taken, by appearance and by proximity.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <set>
#include <vector>

#include "server/backend/place_recognition/keyframe_database.h"
#include "server/geometry/se3.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"
#include "server/options.h"

namespace voxhub {

// This says that the frame is near an old keyframe.
struct LoopCandidate {
  PoseRecord anchor;
  Eigen::Isometry3d submap_T_camera;
  // This is in the camera's tangent space. A mere guess has none.
  std::optional<Matrix6d> information;
};

// Loads a keyframe, and returns the features of all its cameras in the frame of the first.
absl::StatusOr<Features> LoadAndDescribe(KeyframeLoader& loader, const KeyframeRecord& keyframe,
                                         const FrameMotion& motion, const Sensors& sensors);
// Returns a keyframe's features from the store, or none if that has lost them.
Features FeaturesOf(const Map& map, FrameId keyframe);
// Makes a place known by the features that the store has. Fails if they are missing or damaged.
absl::Status DescribeAsStored(const Map& map, FrameId keyframe, KeyframeDatabase& database);

// Returns a candidate if enough features agree on a rigid motion from the anchor.
std::optional<LoopCandidate> CandidateByFeatures(const Map& map, const PoseRecord& anchor,
                                                 const Features& features,
                                                 const BackendOptions& options);

// Returns at most one such candidate for each submap.
std::vector<LoopCandidate> CandidatesByAppearance(const KeyframeDatabase& database, const Map& map,
                                                  const Features& features,
                                                  const std::set<SubmapId>& skipped,
                                                  const BackendOptions& options);

// Returns a candidate for each submap that has seen what the frame sees, from whatever side, if the
// frame is where it is thought to be in a component.
std::vector<LoopCandidate> CandidatesByProximity(const KeyframeDatabase& database, const Map& map,
                                                 TrajectoryId component,
                                                 const Eigen::Isometry3d& map_T_camera,
                                                 const std::set<SubmapId>& skipped,
                                                 const BackendOptions& options);

}  // namespace voxhub
