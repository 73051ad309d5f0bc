#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <span>
#include <utility>

#include "absl/functional/function_ref.h"
#include "server/backend/pose_graph/pose_graph.h"
#include "storage/records.h"

namespace voxhub::graph {

// This is the pose graph of one map, whose nodes and constraints have lasting ids. In each
// connected component the origin of the oldest trajectory is held fixed.
class MapGraph {
 public:
  using ConstraintChanges = std::map<ConstraintId, std::optional<ConstraintRecord>>;

  const std::map<NodeId, Eigen::Isometry3d>& poses() const { return poses_; }
  const std::map<ConstraintId, ConstraintRecord>& constraints() const { return constraints_; }

  template <typename Id>
  const Eigen::Isometry3d& PoseOf(Id id) const {
    return poses_.at(NodeId::Of(id));
  }
  void SetPose(NodeId node, const Eigen::Isometry3d& pose) { poses_[node] = pose; }

  // Its nodes must exist. Each replaces the constraint of its id.
  void Put(const ConstraintRecord& constraint);
  void PutStored(const ConstraintRecord& constraint) { constraints_[constraint.id] = constraint; }
  // What the store lacks.
  ConstraintChanges TakeChanges() { return std::exchange(changes_, {}); }

  // Returns for each trajectory the oldest one that active constraints join it to.
  std::map<TrajectoryId, TrajectoryId> Components() const;

  // Runs one of the optimizers. `index` has the place of each node in the graph that it gets.
  void Solve(absl::FunctionRef<void(PoseGraph<3>&, const std::map<NodeId, int>& index)> optimizer);

  // Optimizes with these constraints too, which bundle adjustment has measured between keyframes.
  void SolveWith(std::span<const ConstraintRecord> pairs);

  // Gives a node another frame. Its constraints go on saying the same of the world.
  void Reanchor(NodeId node, const Eigen::Isometry3d& pose);
  // Removes nodes. Their constraints pass to the new parents, from where those are now.
  void Reparent(const std::map<NodeId, NodeId>& successors);
  // Changes the measurements to hold the poses where they are. This is for poses that bundle
  // adjustment has moved.
  void AdoptPoses();

 private:
  // Returns the same constraint, for other ends at these poses.
  ConstraintRecord Moved(ConstraintRecord constraint, const Eigen::Isometry3d& from,
                         const Eigen::Isometry3d& to) const;

  std::map<NodeId, Eigen::Isometry3d> poses_;
  std::map<ConstraintId, ConstraintRecord> constraints_;
  ConstraintChanges changes_;
};

}  // namespace voxhub::graph
