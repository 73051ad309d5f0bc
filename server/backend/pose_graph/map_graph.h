#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include "storage/records.h"
#include "storage/site.h"

namespace voxhub::graph {

// Returns whether a constraint holds a keyframe upright, and says nothing of where it is.
bool IsUpright(ConstraintKind kind);

// This is the pose graph of one map, whose nodes and constraints have lasting ids. In each
// connected component the origin of the oldest trajectory is held fixed.
class MapGraph {
 public:
  using ConstraintChanges = std::map<ConstraintId, std::optional<ConstraintRecord>>;

  // This is a constraint as one of its nodes sees it.
  struct Edge {
    ConstraintId id;
    NodeId other;
    bool is_active = false;
    float variance_m2 = 0;  // It puts a point some metres away with this variance.
  };

  const std::map<NodeId, Eigen::Isometry3d>& poses() const { return poses_; }
  const std::map<ConstraintId, ConstraintRecord>& constraints() const { return constraints_; }
  const std::set<ConstraintId>& pending() const { return pending_; }
  bool has_vetoes() const { return !vetoed_.empty(); }
  // An origin does not list its upright constraints, of which it may have thousands.
  std::span<const Edge> EdgesAt(NodeId node) const;
  bool HasConstraint(NodeId node, ConstraintKind kind) const;
  TrajectoryId TrajectoryOf(NodeId node) const;

  template <typename Id>
  const Eigen::Isometry3d& PoseOf(Id id) const {
    return poses_.at(NodeId::Of(id));
  }
  void SetPose(NodeId node, const Eigen::Isometry3d& pose) { poses_[node] = pose; }
  // Takes the poses of an earlier copy. Nodes that are newer move with their trajectory's latest.
  void TakePosesOf(const MapGraph& copy);
  void AddSubmap(const SubmapRecord& submap);
  void GiveSubmapTo(SubmapId submap, TrajectoryId trajectory);
  // Moves all nodes of a component rigidly.
  void MoveComponent(TrajectoryId member, const Eigen::Isometry3d& new_T_old);
  // Ties two trajectories together where they are now, with no loop.
  void JoinOrigins(TrajectoryId from, TrajectoryId to);

  // Its nodes must exist. Each replaces the constraint of its id.
  void Put(const ConstraintRecord& constraint);
  void PutStored(const ConstraintRecord& stored);
  void SetStatus(const ConstraintId& id, ConstraintStatus status);
  void Erase(ConstraintId id);
  // Erases what bundle adjustment has found for the keyframes of these trajectories.
  void EraseBundle(const std::set<TrajectoryId>& trajectories);
  // Suspends the constraints between each stream that the site excludes and all else. A quarantined
  // one becomes a component of its own. A dropped one leaves its origin behind, which may name a
  // frame.
  void Exclude(const Site& site);
  // Returns what the store lacks.
  ConstraintChanges TakeChanges() { return std::exchange(changes_, {}); }

  // Returns for each trajectory the oldest one that active measurements join it to.
  std::map<TrajectoryId, TrajectoryId> Components() const;
  // Returns the active loops that lead from one of two trajectories to the other.
  std::vector<ConstraintId> LoopsBetween(TrajectoryId a, TrajectoryId b) const;

  // Returns a graph of these nodes with their constraints, and of all origins and submaps.
  MapGraph Excerpt(std::span<const NodeId> nodes) const;

  // Returns the same constraint, for other ends that are rigidly tied to its own.
  ConstraintRecord Moved(ConstraintRecord constraint, const Eigen::Isometry3d& from,
                         const Eigen::Isometry3d& to) const;
  // Gives a submap another frame. Its constraints go on saying the same of the world.
  void Reanchor(NodeId node, const Eigen::Isometry3d& pose);
  // Removes nodes. Their measurements pass to their successors, from where those are now.
  void Reparent(const std::map<NodeId, NodeId>& successors);
  // Removes a node with its constraints.
  void EraseNode(NodeId node);

 private:
  using TrajectoryPair = std::pair<TrajectoryId, TrajectoryId>;

  TrajectoryPair TrajectoriesOf(const ConstraintId& id) const;
  // Returns the stream that a node is kept out of the map with, or 0.
  TrajectoryId ExclusionOf(NodeId node) const;
  void Unlist(const ConstraintId& id);

  std::map<NodeId, Eigen::Isometry3d> poses_;
  std::map<ConstraintId, ConstraintRecord> constraints_;
  std::map<NodeId, TrajectoryId> submap_trajectories_;
  std::map<TrajectoryId, Standing> standings_;
  ConstraintChanges changes_;

  // These four are indices of the constraints.
  std::map<NodeId, std::vector<Edge>> edges_;
  std::set<ConstraintId> pending_;
  std::set<ConstraintId> vetoed_;
  std::map<TrajectoryPair, std::set<ConstraintId>> crossings_;
};

}  // namespace voxhub::graph
