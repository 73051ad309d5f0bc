#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>

#include "absl/status/statusor.h"
#include "server/backend/editing/editor.h"
#include "server/backend/loop_closure/contradiction_monitor.h"
#include "server/backend/loop_closure/hint_follower.h"
#include "server/backend/loop_closure/loop_closer.h"
#include "server/backend/maintenance/maintainer.h"
#include "server/backend/maintenance/refinement.h"
#include "server/backend/shared_graph.h"

namespace voxhub {

// GlobalSlam is the back end of one map. It keeps the map consistent as the events of its robots
// come in. Those of different robots may be handled side by side, and beside a refinement. With one
// robot, what it does depends on the order of the events alone.
class GlobalSlam {
 public:
  // Reads the stored graph. `map` must outlive the result.
  static absl::StatusOr<std::unique_ptr<GlobalSlam>> Load(Map& map);

  // Returns the trajectory's correction after the event.
  absl::StatusOr<MapCorrection> Handle(TrajectoryId trajectory, const FrontendEvent& event);

  // This is for a stream that has ended, and whose last frame was at `trajectory_T_camera`.
  absl::StatusOr<ResumeContext> Resume(FrameId last, const Eigen::Isometry3d& trajectory_T_camera);

  // Runs RefineMap, unless the map has gained nothing since the last call with these options. One
  // thread at a time may call it.
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled,
                                    const BackendOptions& options);

  SharedGraph& graph() { return *graph_; }
  Editor& editor() { return editor_; }

  // Reads the stored features into the database, which takes seconds for a large map.
  void IndexKeyframes();
  const KeyframeDatabase& database() const { return graph_->database(); }

 private:
  // This belongs to the events of one robot that is streaming.
  struct Robot {
    TrajectoryId trajectory{};
    LoopCloser closer;
    HintFollower hint;
    ContradictionMonitor contradiction;
    BackendOptions options;
    std::set<SubmapId> tracked;  // It tracks against these submaps.
    // It was here when it last found a loop that became active.
    std::optional<Eigen::Isometry3d> trajectory_T_closure;
    bool has_loops = false;
    bool has_features = false;  // Its active submap has some.
    // It was here when its scan was last searched for in the whole map.
    std::optional<Eigen::Isometry3d> trajectory_T_searched;
    // Its latest loops would give these corrections, but are still pending.
    std::vector<MapCorrection> pending_corrections;
  };

  explicit GlobalSlam(std::unique_ptr<SharedGraph> graph);
  Robot& RobotOf(TrajectoryId trajectory);

  absl::Status Handle(Robot& robot, const SubmapOpened& event);
  absl::Status Handle(Robot& robot, const SubmapFinished& event);
  absl::Status Handle(Robot& robot, const KeyframeTaken& event);
  absl::Status Handle(Robot& robot, const SceneChanged& event);
  absl::Status Handle(Robot& robot, const StreamEnded& event);
  absl::Status CloseLoops(Robot& robot, const KeyframeTaken& event, const Features& features,
                          std::optional<LoopQuery::Guess> by_tag);
  // Returns where else its scan fits, if the robot is lost or other components are apart from it.
  std::vector<LoopQuery::Guess> GuessByScan(Robot& robot, const KeyframeTaken& event,
                                            PlaceSearch& search);
  // Notes the tags that a keyframe sees, and returns where those put it.
  absl::StatusOr<std::optional<LoopQuery::Guess>> SightTags(Robot& robot,
                                                            const KeyframeTaken& event);
  bool IsExcluded(const Robot& robot) const {
    return graph_->map().site()->Excludes(robot.trajectory);
  }

  const std::unique_ptr<SharedGraph> graph_;
  Maintainer maintainer_;
  Editor editor_;
  absl::Mutex robots_mutex_;
  std::map<TrajectoryId, std::unique_ptr<Robot>> robots_ ABSL_GUARDED_BY(robots_mutex_);
  // These are the count of events and the options of the last refinement.
  std::optional<std::pair<uint64_t, BackendOptions>> refined_;
};

}  // namespace voxhub
