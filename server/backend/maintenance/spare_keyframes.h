// A keyframe that is culled because another stream has seen the same leaves a spare of half the
// width or less. That takes its place again if the other stream is dropped. A map keeps one spare
// for each view, the latest, so they do not grow with the number of visits.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "absl/status/statusor.h"
#include "server/map/map.h"

namespace voxhub {

struct SpareKeyframe {
  KeyframeRecord images;
  std::set<TrajectoryId> covering;
};

// Returns the poses of all spares. The map's writer must have been flushed for all three.
absl::StatusOr<std::vector<PlacedPose>> ListSpares(const Map& map);
absl::StatusOr<SpareKeyframe> ReadSpare(const Map& map, FrameId frame);

// Adds to `changes` the spares of keyframes that are about to go, each with the streams that cover
// it.
absl::Status KeepSpares(const Map& map, const std::map<FrameId, std::set<TrajectoryId>>& culled,
                        MapChanges& changes);

inline void RemoveSpare(FrameId frame, MapChanges& changes) {
  changes.documents[DocumentKey::Of(DocumentKind::kSpareKeyframe, frame)] = std::nullopt;
}

}  // namespace voxhub
