#include "server/backend/global_slam.h"

#include <algorithm>

#include "proto/steady_clock.h"
#include "server/backend/loop_closure/tag_guess.h"

namespace voxhub {

GlobalSlam::GlobalSlam(std::unique_ptr<SharedGraph> graph)
    : graph_(std::move(graph)), maintainer_(*graph_), editor_(*graph_, maintainer_) {}

absl::StatusOr<std::unique_ptr<GlobalSlam>> GlobalSlam::Load(Map& map) {
  ASSIGN_OR_RETURN(std::unique_ptr<SharedGraph> graph, SharedGraph::Load(map));
  return std::unique_ptr<GlobalSlam>(new GlobalSlam(std::move(graph)));
}

absl::StatusOr<MapCorrection> GlobalSlam::Handle(TrajectoryId trajectory,
                                                 const FrontendEvent& event) {
  Robot& robot = RobotOf(trajectory);
  const absl::Status status = std::visit([&](const auto& e) { return Handle(robot, e); }, event);
  const MapCorrection correction = graph_->CorrectionOf(trajectory);
  if (const auto* end = std::get_if<StreamEnded>(&event)) {
    graph_->Add(trajectory, *end);
    const absl::Status finished = end->broken
                                      ? absl::OkStatus()
                                      : maintainer_.FinishStream(trajectory, robot.closer.loader());
    const absl::MutexLock lock(&robots_mutex_);
    robots_.erase(trajectory);
    RETURN_IF_ERROR(finished);
  }
  RETURN_IF_ERROR(status);
  return correction;
}

GlobalSlam::Robot& GlobalSlam::RobotOf(TrajectoryId trajectory) {
  const absl::MutexLock lock(&robots_mutex_);
  std::unique_ptr<Robot>& robot = robots_[trajectory];
  if (!robot) robot.reset(new Robot{trajectory, LoopCloser(*graph_)});
  return *robot;
}

absl::Status GlobalSlam::Handle(Robot& robot, const SubmapOpened& event) {
  graph_->Add(robot.trajectory, event);
  robot.options = event.options;
  robot.tracked = {event.submap};
  if (event.also_tracked) robot.tracked.insert(*event.also_tracked);
  // Each submap needs loops of its own, and after a break they are all that places it.
  robot.trajectory_T_closure.reset();
  robot.has_features = false;
  return absl::OkStatus();
}

absl::Status GlobalSlam::Handle(Robot& robot, const SubmapFinished& event) {
  graph_->Add(robot.trajectory, event);
  RETURN_IF_ERROR(editor_.FinishCuts(event.submap, robot.closer.loader()));
  if (IsExcluded(robot)) return absl::OkStatus();
  graph_->SolveForNewPriors();
  if (robot.options.merging) maintainer_.AddMergeCandidate(event.submap);
  if (!robot.options.loop_closure) return absl::OkStatus();
  robot.closer.CheckJoins(event.submap, robot.options);
  robot.has_loops |= !robot.closer.ReviewPending(event.submap, robot.options).is_local;
  if (!graph_->map().SensorsOf(robot.trajectory).has_camera) return absl::OkStatus();
  // A search by shape is slow, so it is left to the refinement where appearance has a chance.
  if (!robot.has_features)
    RETURN_IF_ERROR(robot.closer.JoinLatestByShape(robot.trajectory, robot.options));
  ASSIGN_OR_RETURN(const SharedGraph::Admitted admitted,
                   robot.closer.CloseBySubmap(event.submap, robot.tracked, robot.options));
  robot.has_loops |= !admitted.loops.empty();
  return absl::OkStatus();
}

absl::Status GlobalSlam::Handle(Robot& robot, const KeyframeTaken& event) {
  graph_->Add(robot.trajectory, event);
  if (event.hint) robot.hint.Set(*event.hint);
  if (!event.images) return absl::OkStatus();
  KeyframeLoader& loader = robot.closer.loader();
  ASSIGN_OR_RETURN(const Features features, robot.closer.Describe(event.pose, *event.images));
  robot.has_features |= !features.empty();
  if (IsExcluded(robot)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::optional<LoopQuery::Guess> by_tag, SightTags(robot, event));
  if (robot.options.loop_closure) RETURN_IF_ERROR(CloseLoops(robot, event, features, by_tag));
  if (robot.contradiction.Check(*graph_, loader, event, robot.options))
    return editor_.Quarantine(robot.trajectory, loader);
  if (event.may_clear)
    RETURN_IF_ERROR(maintainer_.Clear(event, robot.tracked, robot.options, loader));
  if (robot.options.merging) RETURN_IF_ERROR(maintainer_.CullSuperseded(event.pose, loader));
  // There is one task for each keyframe, so that the next loop never waits long.
  return maintainer_.DoOneTask(loader);
}

absl::StatusOr<std::optional<LoopQuery::Guess>> GlobalSlam::SightTags(Robot& robot,
                                                                      const KeyframeTaken& event) {
  const Map& map = graph_->map();
  if (!robot.options.tags && !map.site()->HasTags()) return std::nullopt;
  ASSIGN_OR_RETURN(const std::vector<TagPose> tags,
                   LoadAndFindTags(robot.closer.loader(), *event.images, event.pose.motion,
                                   map.SensorsOf(robot.trajectory)));
  const std::optional<LoopQuery::Guess> guess =
      GuessByTags(*graph_, event.pose.frame, tags, robot.tracked);
  graph_->AddSightings(event.pose, tags);
  // A tag soon leaves the view, and it takes several keyframes to close a loop.
  if (guess)
    robot.hint.Set({guess->component, guess->map_T_camera * event.trajectory_T_camera.inverse()});
  return guess;
}

absl::Status GlobalSlam::Handle(Robot& robot, const SceneChanged& event) {
  RETURN_IF_ERROR(graph_->ChangeSite([&robot](Site& site) {
    site.updates.insert(robot.trajectory);
    return absl::OkStatus();
  }));
  return maintainer_.Update(event, robot.closer.loader());
}

// The last loops may have fitted well enough to move only their surroundings.
absl::Status GlobalSlam::Handle(Robot& robot, const StreamEnded& event) {
  if (!event.broken && robot.has_loops) graph_->Solve();
  return absl::OkStatus();
}

absl::Status GlobalSlam::CloseLoops(Robot& robot, const KeyframeTaken& event,
                                    const Features& features,
                                    std::optional<LoopQuery::Guess> by_tag) {
  // Loops that are close together add cost, and little else.
  if (robot.trajectory_T_closure &&
      PoseDistanceM(*robot.trajectory_T_closure, event.trajectory_T_camera) <
          robot.options.loop_spacing_m)
    return absl::OkStatus();
  const absl::Time start = SteadyNow();
  std::optional<LoopQuery> query = robot.closer.QueryFor(event.pose, robot.tracked, robot.options);
  if (!query) return absl::OkStatus();
  query->is_loaded = true;
  const LoopQuery::Guess estimate = query->guesses.front();
  for (const MapCorrection& pending : std::exchange(robot.pending_corrections, {}))
    query->guesses.push_back(
        {pending.component, pending.map_T_trajectory * event.trajectory_T_camera});
  // With nothing to look at, the robot may yet have begun where the map did.
  const Map& map = graph_->map();
  if (features.empty() && robot.closer.loader().scans().empty() &&
      map.FirstComponent() != estimate.component)
    query->guesses.push_back({map.FirstComponent(), estimate.map_T_camera});

  // Where a tag is seen or a hint fits, places that only look the same get no say.
  PlaceSearch search(map, graph_->database(), robot.closer.loader(), robot.options);
  const std::optional<LoopQuery::Guess> hinted =
      by_tag ? std::move(by_tag) : robot.hint.GuessFor(event.trajectory_T_camera, search);
  if (!hinted && query->guesses.size() == 1 && !robot.closer.loader().scans().empty())
    std::ranges::copy(GuessByScan(robot, event, search), std::back_inserter(query->guesses));
  if (hinted) query->guesses.insert(query->guesses.begin() + 1, *hinted);

  ASSIGN_OR_RETURN(const SharedGraph::Admitted admitted,
                   robot.closer.CloseByKeyframe(*query, hinted ? Features() : features));
  graph_->Read([&](const GraphView& view) {
    for (const ConstraintRecord& loop : admitted.loops) {
      if (loop.status != ConstraintStatus::kPending || !view.graph.poses().contains(loop.id.from))
        continue;
      robot.pending_corrections.push_back(
          {map.CorrectionOf(TrajectoryId{loop.id.from.owner}).component,
           view.graph.poses().at(loop.id.from) * loop.from_T_to *
               event.trajectory_T_camera.inverse()});
    }
  });
  if (std::ranges::none_of(admitted.loops, &ConstraintRecord::is_active)) return absl::OkStatus();
  robot.has_loops = true;
  robot.contradiction.Reset();
  if (hinted) robot.hint.Clear();
  robot.trajectory_T_closure = event.trajectory_T_camera;
  map.resources().on_loop_closure(SteadyNow() - start);
  return absl::OkStatus();
}

std::vector<LoopQuery::Guess> GlobalSlam::GuessByScan(Robot& robot, const KeyframeTaken& event,
                                                      PlaceSearch& search) {
  // The search is slow, and nearer scans would show the same.
  constexpr double kSpacingM = 2;
  std::vector<LoopQuery::Guess> guesses;
  if (robot.trajectory_T_searched &&
      PoseDistanceM(*robot.trajectory_T_searched, event.trajectory_T_camera) < kSpacingM)
    return guesses;
  robot.trajectory_T_searched = event.trajectory_T_camera;
  const TrajectoryId own = graph_->CorrectionOf(robot.trajectory).component;
  for (const PlaceFit& fit :
       search.ByScan(graph_->IsLost(robot.trajectory) ? TrajectoryId{} : own)) {
    if (fit.is_conclusive) guesses.push_back({fit.place.component, fit.place.map_T_camera});
  }
  return guesses;
}

absl::StatusOr<ResumeContext> GlobalSlam::Resume(FrameId last,
                                                 const Eigen::Isometry3d& trajectory_T_camera) {
  return graph_->Resume(last, trajectory_T_camera,
                        RobotOf(last.trajectory).closer.loader().device());
}

absl::StatusOr<Refinement> GlobalSlam::Refine(const std::function<bool()>& cancelled,
                                              const BackendOptions& options) {
  const std::pair state(graph_->event_count(), options);
  if (refined_ == state) return Refinement();
  ASSIGN_OR_RETURN(const Refinement refinement,
                   RefineMap(*graph_, maintainer_, options, cancelled));
  refined_ = state;
  return refinement;
}

// Features that are missing or damaged are extracted again by the next refinement.
void GlobalSlam::IndexKeyframes() {
  for (const KeyframeEntry& entry : database().All())
    DescribeAsStored(graph_->map(), entry.pose.frame, graph_->database()).IgnoreError();
}

}  // namespace voxhub
