#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "server/backend/events.h"
#include "server/backend/loop_closure/place_search.h"
#include "server/frontend/lasting_points.h"

namespace voxhub {

// This compares the frames of a robot that is localized with the map, and picks those that show a
// lasting change, a place that was never seen, or a known place in a new light.
class ChangeDetector {
 public:
  ChangeDetector(const Map& map, const KeyframeDatabase& database, const Options& options);

  // Returns whether a frame of this time is to be observed. It need not be asked for each.
  bool IsDue(int64_t stamp_ns) const;
  absl::Status Observe(const PoseRecord& frame, KeyframeRecord images, const Sensors& sensors,
                       const Place& place);

  // Returns the views that have been waiting for long enough, or all. It returns none while they
  // are few and can wait, since each update rewrites whole submaps.
  std::vector<ChangedView> Take(bool all);

 private:
  // A view waits until it is known which of its new points last.
  struct Candidate {
    ChangedView view;
    Eigen::Isometry3d camera_T_map;
    gpu::Camera camera;
    CameraModel model;
    std::vector<int> nearer_cells;
    std::vector<Eigen::Vector3d> nearer_points;
    Image<uint8_t> moving;  // It has what the map never saw, and was found to move.
    bool has_new_look = false;
    bool is_urgent = false;  // Tracking would soon run out of map.
  };

  bool HasRecentView(const Eigen::Isometry3d& map_T_camera) const;
  absl::StatusOr<bool> HasNewLook(const Candidate& candidate, const Sensors& sensors,
                                  const Place& place);
  // Masks what has not lasted, and returns whether the rest is worth storing.
  bool Decide(Candidate& candidate) const;

  const Map& map_;
  const KeyframeDatabase& database_;
  const Options options_;
  KeyframeLoader loader_;
  LastingPoints lasting_;
  std::optional<int64_t> observed_ns_;
  std::optional<Eigen::Isometry3d> map_T_described_;
  std::deque<std::pair<int64_t, Eigen::Isometry3d>> recent_;
  std::deque<Candidate> candidates_;
};

}  // namespace voxhub
