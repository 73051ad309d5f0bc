#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/records.h"

namespace voxhub {

// Counts the commits of a map from 1.
enum class Revision : int64_t {};

// The records that commits have touched, as the last of them left those.
struct ChangeSet {
  Revision revision{};
  std::vector<TrajectoryRecord> trajectories;
  std::vector<SubmapRecord> submaps;
  std::map<SubmapId, Revision> grids;  // The commit that made them.
  std::vector<PoseRecord> keyframes;   // They are new, have moved, or have got their features.
  std::vector<PlacedPose> last_poses;  // Of the robots that have gone on.
  std::vector<SubmapId> removed_submaps;
  std::vector<FrameId> removed_keyframes;
  bool has_new_site = false;
};

// How a map that another server writes has changed. Any thread may call it.
class MapJournal {
 public:
  virtual ~MapJournal() = default;

  // After revision 0 that is the whole map. NOT_FOUND once it is deleted.
  virtual absl::StatusOr<ChangeSet> ReadChanges(Revision after) = 0;
  // Grids that were replaced are kept for a while, for the readers that are still at work.
  virtual absl::StatusOr<std::string> ReadGridOf(Revision made, SubmapId submap, GridPart part) = 0;
};

}  // namespace voxhub
