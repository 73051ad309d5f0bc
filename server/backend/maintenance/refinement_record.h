#pragma once

#include <map>
#include <set>
#include <string>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"

namespace voxhub {

// This is what a map's last refinement has covered. It is stored with the map, so that the next one
// works only on the trajectories that have changed, and leaves all else exactly as it is.
class RefinementRecord {
 public:
  // A record that is missing, damaged, or for other options covers nothing.
  static RefinementRecord Read(const Map& map, const BackendOptions& options);
  std::string Encode() const;

  // Returns the trajectories that have new keyframes, or have been joined, split or withdrawn.
  std::set<TrajectoryId> Due(const GraphView& view) const;
  // Notes that the keyframes which these trajectories have in finished submaps have been refined.
  void Cover(const GraphView& view, const std::set<TrajectoryId>& trajectories);

 private:
  struct Entry {
    uint64_t last_keyframe = 0;
    TrajectoryId component{};
    bool has_bundle = false;
  };

  static std::map<TrajectoryId, Entry> EntriesOf(const GraphView& view, bool finished_only);

  std::string options_;
  std::map<TrajectoryId, Entry> entries_;
};

}  // namespace voxhub
