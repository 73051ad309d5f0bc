// These functions make landmarks of a site's AprilTags, surveyed points and position fixes.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "server/backend/graph_view.h"
#include "server/backend/pose_graph/landmarks.h"
#include "server/features/tag_poses.h"

namespace voxhub {

using PositionFixes = std::map<FrameId, PositionFix>;

std::string EncodePositionFix(const PositionFix& fix);
// It leaves out those that are damaged.
absl::StatusOr<PositionFixes> ReadPositionFixes(MapStore& store);

inline std::string NameOfTag(int id) { return kTagPrefix + std::to_string(id); }

// Loads a keyframe, and returns the tags that its cameras see, in the frame of the first.
absl::StatusOr<std::vector<TagPose>> LoadAndFindTags(KeyframeLoader& loader,
                                                     const KeyframeRecord& keyframe,
                                                     const FrameMotion& motion,
                                                     const Sensors& sensors);

// A tag keeps the nearest few sightings of each of its first visits. Returns whether it has
// changed.
bool AddSighting(const KeyframeDatabase& database, const PoseRecord& keyframe, const TagPose& tag,
                 Site& site);

// Returns whether a landmark rests on the keyframe, which must then not be culled.
bool HoldsLandmark(const Site& site, FrameId keyframe);

std::vector<graph::Landmark> LandmarksOf(const graph::MapGraph& graph, const Site& site,
                                         const PositionFixes& fixes);

}  // namespace voxhub
