// These functions tie anchors to keyframes, and find where they are now. They go by what is stored,
// so they serve a read replica too, and lack what the map's writer has not flushed.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <set>
#include <vector>

#include "absl/status/statusor.h"
#include "server/map/map.h"

namespace voxhub {

struct PlacedAnchor {
  TrajectoryId component{};
  Eigen::Isometry3d map_T_anchor;
};

// Returns none if the map has none of its frames. Ties in streams that are kept out of the map
// count only if there are no others.
absl::StatusOr<std::optional<PlacedAnchor>> PlaceAnchor(const Map& map, const Anchor& anchor);

// Returns ties to the nearest keyframes of one visit, or none if the component has no keyframe.
std::vector<Anchor::Tie> TieToKeyframes(const GraphRecords& graph, const PlacedAnchor& anchor,
                                        const std::set<TrajectoryId>& excluded);

}  // namespace voxhub
