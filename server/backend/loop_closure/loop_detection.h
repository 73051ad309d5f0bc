#pragma once

#include <optional>
#include <set>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/loop_closure/loop_candidates.h"

namespace voxhub {

// This is all that the search for a keyframe's loops needs of the pose graph, so that the search
// itself holds no lock.
struct LoopQuery {
  struct Guess {
    TrajectoryId component{};
    Eigen::Isometry3d map_T_camera;
    std::optional<Matrix6d> information;  // It has some if a search by shape has found it.
  };
  struct Revisit {
    PoseRecord anchor;
    Eigen::Isometry3d anchor_T_camera;
  };

  // `tracked` are the submaps that the keyframe was tracked against, with its own.
  static LoopQuery For(const GraphView& view, const PoseRecord& keyframe,
                       const std::set<SubmapId>& tracked, const BackendOptions& options);

  PoseRecord keyframe;
  std::vector<Guess> guesses;  // The first is the graph's.
  std::set<SubmapId> skipped;
  // These are keyframes of the tracked submaps that the robot has left and come back to.
  std::vector<Revisit> revisits;
  BackendOptions options;
  bool is_loaded = false;  // If it is not, the search loads the keyframe when it has a candidate.
};

// Returns pending loops of a keyframe: one for each submap that bears a candidate
// out, and one for a revisited keyframe. A keyframe that was loaded stays so.
absl::StatusOr<std::vector<ConstraintRecord>> DetectLoops(const Map& map,
                                                          const KeyframeDatabase& database,
                                                          KeyframeLoader& loader,
                                                          const LoopQuery& query,
                                                          const Features& features);

}  // namespace voxhub
