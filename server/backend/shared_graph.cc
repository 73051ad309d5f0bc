#include "server/backend/shared_graph.h"

#include <algorithm>

#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/pose_graph/shortest_paths.h"
#include "server/backend/pose_graph/subgraph.h"
#include "server/backend/submap_registration/submap_loops.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {

SharedGraph::SharedGraph(Map& map)
    : map_(map), database_(map.resources().cache->budget().memory_bytes) {}

absl::StatusOr<std::unique_ptr<SharedGraph>> SharedGraph::Load(Map& map) {
  ASSIGN_OR_RETURN(const GraphRecords records, map.store().ReadGraph());
  std::unique_ptr<SharedGraph> shared(new SharedGraph(map));
  const absl::MutexLock lock(&shared->mutex_);
  graph::MapGraph& graph = shared->graph_;
  for (const TrajectorySummary& trajectory : records.trajectories)
    graph.SetPose(NodeId::Of(trajectory.record.id), trajectory.record.map_T_origin);
  for (const SubmapRecord& submap : records.submaps) {
    graph.AddSubmap(submap);
    shared->finished_.insert(submap.id);
  }
  for (const PoseRecord& pose : records.keyframes) {
    if (!shared->finished_.contains(pose.submap) ||
        !map.CheckTrajectory(pose.frame.trajectory).ok())
      continue;  // Those were damaged.
    graph.SetPose(NodeId::Of(pose.frame), graph.PoseOf(pose.submap) * pose.submap_T_camera);
    shared->database_.Put(pose);
  }
  const std::shared_ptr<const Site> site = map.site();
  graph.Exclude(*site);
  shared->database_.Exclude(site->ExcludedStreams());
  ASSIGN_OR_RETURN(shared->fixes_, ReadPositionFixes(map.store()));
  for (const ConstraintRecord& constraint : records.constraints) {
    if (graph.poses().contains(constraint.id.from) && graph.poses().contains(constraint.id.to))
      graph.PutStored(constraint);
  }
  return shared;
}

GraphSnapshot SharedGraph::Copy() const {
  const absl::MutexLock lock(&mutex_);
  return {&map_, &database_, graph_, finished_, revision_};
}

GraphSnapshot SharedGraph::Excerpt(SubmapId submap) const {
  const absl::MutexLock lock(&mutex_);
  std::vector<NodeId> nodes;
  if (graph_.poses().contains(NodeId::Of(submap))) nodes.push_back(NodeId::Of(submap));
  for (const KeyframeEntry& entry : database_.KeyframesIn(submap))
    nodes.push_back(NodeId::Of(entry.pose.frame));
  return {&map_, &database_, graph_.Excerpt(nodes), finished_, revision_};
}

GraphSnapshot SharedGraph::Excerpt(std::span<const NodeId> nodes) const {
  const absl::MutexLock lock(&mutex_);
  std::vector<NodeId> left(nodes.begin(), nodes.end());
  std::erase_if(left, [this](NodeId node) { return !graph_.poses().contains(node); });
  return {&map_, &database_, graph_.Excerpt(left), finished_, revision_};
}

uint64_t SharedGraph::revision() const {
  const absl::MutexLock lock(&mutex_);
  return revision_;
}

uint64_t SharedGraph::event_count() const {
  const absl::MutexLock lock(&mutex_);
  return event_count_;
}

SharedGraph::Stream& SharedGraph::StreamOf(TrajectoryId trajectory) {
  const NodeId origin = NodeId::Of(trajectory);
  // Given poses refer to the first origin, whose own robot may not have sent an event yet.
  for (const NodeId node : {NodeId::Of(kFirstTrajectory), origin}) {
    if (!graph_.poses().contains(node)) graph_.SetPose(node, Eigen::Isometry3d::Identity());
  }
  return streams_.try_emplace(trajectory, Stream{{trajectory}, origin}).first->second;
}

void SharedGraph::Add(TrajectoryId trajectory, const SubmapOpened& event) {
  const absl::MutexLock lock(&mutex_);
  ++event_count_;
  Stream& stream = StreamOf(trajectory);
  graph_.AddSubmap(
      {event.submap, trajectory, stream.correction.map_T_trajectory * event.trajectory_T_submap});
  graph_.PutStored(event.attachment);
  stream.active = event.submap;
  stream.also_tracked = event.also_tracked;
  if (event.is_lost && !stream.lost_after) {
    stream.lost_after = stream.last;
    stream.nodes_to_go = graph_.poses().size();
  }
  if (event.shared_frame) Attach(trajectory, event);
}

// If the other trajectory lacks the frame, it is left to loops to join the two.
void SharedGraph::Attach(TrajectoryId trajectory, const SubmapOpened& event) {
  const auto& [frame, trajectory_T_camera] = *event.shared_frame;
  if (!map_.writer().Flush().ok()) return;
  const absl::StatusOr<PlacedPose> placed = map_.store().ReadPose(frame);
  if (!placed.ok()) return;
  const PoseRecord& pose = placed->pose;
  const NodeId host = NodeId::Of(pose.submap);
  if (pose.state == TrackingState::kLost || !graph_.poses().contains(host)) return;
  const Eigen::Isometry3d host_T_trajectory = pose.submap_T_camera * trajectory_T_camera.inverse();
  const Eigen::Isometry3d map_T_trajectory = graph_.poses().at(host) * host_T_trajectory;
  graph_.SetPose(NodeId::Of(trajectory), map_T_trajectory);
  graph_.SetPose(NodeId::Of(event.submap), map_T_trajectory * event.trajectory_T_submap);
  graph_.Put({{ConstraintKind::kSubmapOrigin, host, NodeId::Of(event.submap)},
              Normalized(host_T_trajectory * event.trajectory_T_submap),
              Inverted(graph::DeformationCovariance())});
  PublishPoses();
}

void SharedGraph::Add(TrajectoryId /*trajectory*/, const SubmapFinished& event) {
  const absl::MutexLock lock(&mutex_);
  ++event_count_;
  const Eigen::Isometry3d map_T_submap = map_.FindSubmap(event.submap).value().map_T_submap;
  graph_.SetPose(NodeId::Of(event.submap), map_T_submap);
  finished_.insert(event.submap);
  Publish({.map_T_submaps = {{event.submap, map_T_submap}}});
}

void SharedGraph::Add(TrajectoryId trajectory, const KeyframeTaken& event) {
  const absl::MutexLock lock(&mutex_);
  ++event_count_;
  Stream& stream = StreamOf(trajectory);
  stream.last = NodeId::Of(event.pose.frame);
  stream.last_submap = event.pose.submap;
  stream.trajectory_T_last = event.trajectory_T_camera;
  graph_.SetPose(stream.last, stream.correction.map_T_trajectory * event.trajectory_T_camera);
  for (const ConstraintRecord& constraint : event.constraints) graph_.PutStored(constraint);
  database_.Put(event.pose);
  if (event.fix) {
    fixes_[event.pose.frame] = *event.fix;
    has_new_priors_ = true;
  }
  const bool is_given = view().IsGiven(event.pose.frame);
  const bool is_placed = stream.lost_after && (is_given || --stream.nodes_to_go == 0);
  if (is_placed) stream.lost_after.reset();
  if (is_placed || (is_given && stream.correction.component != kFirstTrajectory)) PublishPoses();
  if (event.sensors) map_.Apply({.sensors = {{trajectory, *event.sensors}}});
}

void SharedGraph::Add(TrajectoryId trajectory, const StreamEnded& /*event*/) {
  const absl::MutexLock lock(&mutex_);
  streams_.erase(trajectory);
}

MapCorrection SharedGraph::CorrectionOf(TrajectoryId trajectory) {
  const absl::MutexLock lock(&mutex_);
  return StreamOf(trajectory).correction;
}

absl::StatusOr<ResumeContext> SharedGraph::Resume(FrameId last,
                                                  const Eigen::Isometry3d& trajectory_T_camera,
                                                  gpu::Device& device) {
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(map_.writer().Flush());
  // If the last pose is damaged, the one before it is near enough for tracking to go on.
  constexpr int kLookBack = 16;
  ASSIGN_OR_RETURN(
      const auto poses,
      map_.store().ReadPoses(
          {last.trajectory, std::max<uint64_t>(last.number, kLookBack) - kLookBack}, kLookBack));
  if (poses.empty()) return absl::DataLossError("the map file lacks the stream's last pose");
  const PoseRecord& pose = poses.back().pose;
  ASSIGN_OR_RETURN(const PlacedSubmap submap, map_.LoadSubmap(device, pose.submap));
  const Eigen::Isometry3d trajectory_T_submap =
      Normalized(trajectory_T_camera * pose.submap_T_camera.inverse());

  Stream& stream = StreamOf(last.trajectory);
  stream.last = NodeId::Of(pose.submap);
  stream.trajectory_T_last = trajectory_T_submap;
  stream.last_submap = pose.submap;
  // A keyframe is better, since rebuilding gives a submap another frame.
  if (const std::vector<KeyframeEntry> entries = database_.KeyframesIn(pose.submap);
      !entries.empty()) {
    stream.last = NodeId::Of(entries.back().pose.frame);
    stream.trajectory_T_last = trajectory_T_submap * entries.back().pose.submap_T_camera;
  }
  PublishPoses();
  return ResumeContext{stream.correction,   pose.submap, submap.grids,
                       trajectory_T_submap, stream.last, stream.trajectory_T_last};
}

bool SharedGraph::IsCurrent(NodeId node, uint64_t revision) const {
  const std::optional<SubmapId> submap = view().SubmapOf(node);
  return submap && graph_.poses().contains(node) &&
         (!edited_at_.contains(*submap) || edited_at_.at(*submap) <= revision);
}

SharedGraph::Admitted SharedGraph::AddLoops(std::vector<ConstraintRecord> loops, uint64_t revision,
                                            gpu::Device& device, const BackendOptions& options) {
  if (loops.empty()) return {};
  const absl::MutexLock lock(&mutex_);
  std::vector<ConstraintId> ids;
  std::erase_if(loops, [&](const ConstraintRecord& loop) {
    return !IsCurrent(loop.id.from, revision) || !IsCurrent(loop.id.to, revision);
  });
  for (const ConstraintRecord& loop : loops) {
    if (!graph_.constraints().contains(loop.id)) graph_.Put(loop);
    if (graph_.pending().contains(loop.id)) ids.push_back(loop.id);
  }
  const graph::Closure closure =
      graph::AdmitLoops(graph_, ids, [&](std::span<const ConstraintId> cluster) {
        return ComparePlaces(view(), device, cluster, options);
      });
  Follow(closure);
  for (ConstraintRecord& loop : loops) loop = graph_.constraints().at(loop.id);
  return {std::move(loops), closure.is_local};
}

void SharedGraph::RejectJoin(TrajectoryId a, TrajectoryId b) {
  const absl::MutexLock lock(&mutex_);
  Follow(graph::RejectJoin(graph_, a, b));
}

void SharedGraph::Follow(const graph::Closure& closure) {
  // A path across a loss of tracking is less certain than any other by far.
  constexpr double kMaxPlacedVarianceM2 = 25;
  if (!closure.is_local) ++revision_;
  if (!closure.withdrawn.empty()) withdrawn_at_ = revision_;
  for (const NodeId node : closure.solved) {
    if (const auto submap = view().SubmapOf(node)) solved_.insert(*submap);
  }
  if (!closure.is_local) FollowPriors(*map_.site());
  bool has_moved = !closure.solved.empty();
  for (auto& [id, stream] : streams_) {
    if (!stream.lost_after) continue;
    const graph::ShortestPaths paths(graph_, stream.last,
                                     {kMaxPlacedVarianceM2, stream.lost_after});
    if (!paths.Reaches(*stream.lost_after)) continue;
    stream.lost_after.reset();
    has_moved = true;
  }
  has_moved ? PublishPoses() : Publish();
}

bool SharedGraph::ReplaceBundle(const std::set<TrajectoryId>& trajectories,
                                std::span<const ConstraintRecord> constraints, uint64_t revision) {
  const absl::MutexLock lock(&mutex_);
  if (withdrawn_at_ > revision) return false;
  graph_.EraseBundle(trajectories);
  for (const ConstraintRecord& constraint : constraints) graph_.Put(constraint);
  Publish();
  return true;
}

void SharedGraph::Solve() {
  GraphSnapshot snapshot = Copy();
  std::vector<graph::Landmark> landmarks;
  {
    const absl::MutexLock lock(&mutex_);
    has_new_priors_ = false;
    landmarks = LandmarksOf(snapshot.graph, *map_.site(), fixes_);
  }
  graph::SolveWholeGraph(snapshot.graph, landmarks);
  const absl::MutexLock lock(&mutex_);
  if (snapshot.revision == revision_) {
    graph_.TakePosesOf(snapshot.graph);
  } else {
    graph::SolveWholeGraph(graph_, LandmarksOf(graph_, *map_.site(), fixes_));
  }
  ++revision_;
  solved_.insert(finished_.begin(), finished_.end());
  PublishPoses();
}

void SharedGraph::SolveForNewPriors() {
  if (const absl::MutexLock lock(&mutex_); !has_new_priors_) return;
  Solve();
}

std::vector<graph::Landmark> SharedGraph::Landmarks(const Site& site) const {
  const absl::MutexLock lock(&mutex_);
  return LandmarksOf(graph_, site, fixes_);
}

void SharedGraph::FollowPriors(const Site& site) {
  const std::vector<graph::Landmark> landmarks = LandmarksOf(graph_, site, fixes_);
  if (std::ranges::none_of(landmarks, [](const auto& each) { return each.prior.has_value(); }))
    return;
  graph::SolveWholeGraph(graph_, landmarks);
  solved_.insert(finished_.begin(), finished_.end());
}

void SharedGraph::Transact(MapEdit edit, Change change) {
  const absl::MutexLock lock(&mutex_);
  ++event_count_;
  ++revision_;
  MapUpdate update = Absorb(std::move(edit));
  Site& site = update.site.emplace(*map_.site());
  const bool has_solved = change(graph_, site, update.changes);
  if (has_solved || site.standings != map_.site()->standings) withdrawn_at_ = revision_;
  if (has_solved) {
    FollowPriors(site);
    solved_.insert(finished_.begin(), finished_.end());
  }
  database_.Exclude(site.ExcludedStreams());
  PublishPoses(std::move(update));
}

absl::Status SharedGraph::ChangeSite(absl::FunctionRef<absl::Status(Site&)> change) {
  const absl::MutexLock lock(&mutex_);
  Site site = *map_.site();
  RETURN_IF_ERROR(change(site));
  map_.Apply({.site = std::move(site)});
  return absl::OkStatus();
}

void SharedGraph::AddSightings(const PoseRecord& keyframe, std::span<const TagPose> tags) {
  if (tags.empty()) return;
  const absl::MutexLock lock(&mutex_);
  Site site = *map_.site();
  bool has_changed = false;
  for (const TagPose& tag : tags) {
    if (!AddSighting(database_, keyframe, tag, site)) continue;
    has_changed = true;
    has_new_priors_ |= site.anchors.at(NameOfTag(tag.id)).survey.has_value();
  }
  if (has_changed) map_.Apply({.site = std::move(site)});
}

bool SharedGraph::Apply(MapEdit edit, uint64_t revision) {
  const absl::MutexLock lock(&mutex_);
  // A robot may have resumed from what was to go.
  const auto is_needed = [&edit](const auto& stream) {
    return edit.successors.contains(stream.second.last);
  };
  if (withdrawn_at_ > revision || std::ranges::any_of(streams_, is_needed)) return false;
  Publish(Absorb(std::move(edit)));
  return true;
}

MapUpdate SharedGraph::Absorb(MapEdit edit) {
  MapChanges& changes = edit.update.changes;
  if (edit.reanchoring || !edit.successors.empty()) ++revision_;
  if (edit.reanchoring) {
    const auto& [submap, map_T_old, map_T_new] = *edit.reanchoring;
    const Eigen::Isometry3d& now = graph_.PoseOf(submap);
    const Eigen::Isometry3d pose = now.matrix() == map_T_old.matrix()
                                       ? map_T_new
                                       : Normalized(now * map_T_old.inverse() * map_T_new);
    graph_.Reanchor(NodeId::Of(submap), pose);
    edit.update.map_T_submaps[submap] = pose;
    edited_at_[submap] = revision_;
    for (auto& [id, stream] : streams_) {
      if (stream.last == NodeId::Of(submap))
        stream.trajectory_T_last = stream.trajectory_T_last * map_T_old.inverse() * map_T_new;
    }
  }
  for (const auto& [node, successor] : edit.successors) {
    if (const auto submap = view().SubmapOf(node)) edited_at_[*submap] = revision_;
    for (auto& [id, stream] : streams_) {
      if (stream.lost_after == node) stream.lost_after = successor;
    }
  }
  for (const PoseRecord& keyframe : edit.keyframes) database_.Put(keyframe);
  for (const SubmapRecord& submap : edit.update.submaps) {
    finished_.insert(submap.id).second ? graph_.AddSubmap(submap)
                                       : graph_.GiveSubmapTo(submap.id, submap.trajectory);
  }
  for (const PoseRecord& keyframe : edit.new_keyframes) {
    const NodeId origin = NodeId::Of(keyframe.frame.trajectory);
    if (!graph_.poses().contains(origin)) graph_.SetPose(origin, Eigen::Isometry3d::Identity());
    // This keeps the stream in its component when later updates have replaced all its keyframes.
    const TrajectoryId host = graph_.TrajectoryOf(NodeId::Of(keyframe.submap));
    if (host != keyframe.frame.trajectory &&
        !graph_.HasConstraint(origin, ConstraintKind::kOdometry))
      graph_.JoinOrigins(host, keyframe.frame.trajectory);
    graph_.SetPose(NodeId::Of(keyframe.frame),
                   graph_.PoseOf(keyframe.submap) * keyframe.submap_T_camera);
    graph_.Put({{ConstraintKind::kSubmap, NodeId::Of(keyframe.submap), NodeId::Of(keyframe.frame)},
                keyframe.submap_T_camera,
                Inverted(graph::DeformationCovariance())});
    database_.Put(keyframe);
  }
  for (const auto& [keyframe, features] : edit.features) {
    changes.features.push_back({keyframe, EncodeFeatures(features)});
    database_.Describe(keyframe, features);
  }
  for (const FrameId keyframe : changes.removed_keyframes) {
    database_.Remove(keyframe);
    fixes_.erase(keyframe);
  }
  for (const SubmapId submap : changes.removed_submaps) {
    finished_.erase(submap);
    solved_.erase(submap);
  }
  for (const ConstraintId& id : edit.removed_constraints) graph_.Erase(id);
  graph_.Reparent(edit.successors);
  for (const ConstraintRecord& constraint : edit.constraints) graph_.Put(constraint);
  for (const NodeId node : edit.erased_nodes) graph_.EraseNode(node);
  return std::move(edit.update);
}

bool SharedGraph::IsInUse(SubmapId submap) const {
  const absl::MutexLock lock(&mutex_);
  return std::ranges::any_of(streams_, [submap](const auto& entry) {
    const Stream& stream = entry.second;
    return stream.active == submap || stream.also_tracked == submap || stream.last_submap == submap;
  });
}

bool SharedGraph::IsStreaming(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  return streams_.contains(trajectory);
}

bool SharedGraph::IsLost(TrajectoryId trajectory) const {
  const absl::MutexLock lock(&mutex_);
  return streams_.contains(trajectory) && streams_.at(trajectory).lost_after;
}

std::set<SubmapId> SharedGraph::TakeSolvedSubmaps() {
  const absl::MutexLock lock(&mutex_);
  std::set<SubmapId> taken;
  std::erase_if(solved_,
                [&](SubmapId id) { return finished_.contains(id) && taken.insert(id).second; });
  return taken;
}

void SharedGraph::PublishPoses(MapUpdate update) {
  for (const auto& [id, component] : graph_.Components()) {
    MapCorrection correction{component};
    if (const auto found = streams_.find(id); found != streams_.end()) {
      Stream& stream = found->second;
      correction.map_T_trajectory =
          graph_.poses().at(stream.last) * stream.trajectory_T_last.inverse();
      correction.placed_submap =
          stream.lost_after ? stream.correction.placed_submap : stream.active;
      stream.correction = correction;
    }
    update.trajectories[id] = {correction, graph_.PoseOf(id)};
  }
  for (const SubmapId id : finished_) update.map_T_submaps[id] = graph_.PoseOf(id);
  Publish(std::move(update));
}

void SharedGraph::Publish(MapUpdate update) {
  update.changes.constraints = graph_.TakeChanges();
  map_.Apply(std::move(update));
}

}  // namespace voxhub
