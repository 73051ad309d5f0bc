#pragma once

#include <functional>
#include <optional>
#include <set>

#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/shared_graph.h"
#include "server/backend/submap_registration/submap_loops.h"

namespace voxhub {

// This runs the searches for loops, and hands what they find to the graph. Each robot has one, and
// so has a refinement. One thread at a time may call it.
class LoopCloser {
 public:
  using Admitted = SharedGraph::Admitted;

  explicit LoopCloser(SharedGraph& graph)
      : graph_(graph), loader_(graph.map().MakeDevice(), graph.map().voxel_size_m()) {}

  KeyframeLoader& loader() { return loader_; }

  // Extracts, stores and indexes a keyframe's features, and leaves the keyframe loaded.
  absl::StatusOr<Features> Describe(const PoseRecord& pose, const KeyframeRecord& keyframe);

  bool HasFeatures(SubmapId submap) const;

  // Returns none for a keyframe whose pose the robot gave, or that has been culled.
  std::optional<LoopQuery> QueryFor(const PoseRecord& keyframe, const std::set<SubmapId>& tracked,
                                    const BackendOptions& options);
  // This is for the latest query.
  absl::StatusOr<Admitted> CloseByKeyframe(const LoopQuery& query, const Features& features);

  // Registers a finished submap with those around it, but for the ones in `tracked`.
  absl::StatusOr<Admitted> CloseBySubmap(SubmapId submap, std::set<SubmapId> tracked,
                                         const BackendOptions& options);

  // Searches for a stretch among others by its shape, and closes loops from its keyframes where it
  // is found. Returns whether that has moved it.
  absl::StatusOr<bool> CloseByShape(const Stretch& stretch, std::span<const Stretch> others,
                                    const BackendOptions& options,
                                    const std::function<bool()>& cancelled);
  // Does so for a trajectory's latest stretch among the other components, if those are small.
  absl::Status JoinLatestByShape(TrajectoryId trajectory, const BackendOptions& options);

  // Both are for a submap that has just been finished, and whose surfaces can now be compared.
  // The first judges its pending loops again, and the second rejects the joins that it contradicts.
  Admitted ReviewPending(SubmapId submap, const BackendOptions& options);
  void CheckJoins(SubmapId submap, const BackendOptions& options);

 private:
  SharedGraph& graph_;
  KeyframeLoader loader_;
  uint64_t query_revision_ = 0;
};

}  // namespace voxhub
