#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "server/backend/pose_graph/pose_graph.h"
#include "storage/records.h"

namespace voxhub::graph {

// The graph of one map, whose nodes and links have lasting ids. In each component the origin of the
// oldest trajectory stays where it is.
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

  // Its nodes must exist. Each replaces the link of its id.
  void Put(const ConstraintRecord& constraint);
  void PutStored(const ConstraintRecord& constraint) { constraints_[constraint.id] = constraint; }
  // What the store lacks.
  ConstraintChanges TakeChanges() { return std::exchange(changes_, {}); }

  // For each trajectory, the oldest one that links in force join it to.
  std::map<TrajectoryId, TrajectoryId> Components() const;

  // Runs one of the optimizers. `index` has the place of each node in the graph that it gets.
  void Solve(absl::FunctionRef<void(PoseGraph<3>&, const std::map<NodeId, int>& index)> optimizer);

  // Gives a node another frame. Its links go on saying the same of the world.
  void Reanchor(NodeId node, const Eigen::Isometry3d& pose);
  // Removes nodes. Their links pass to the heirs, from where those are now.
  void Reparent(const std::map<NodeId, NodeId>& successors);
  // For poses that something besides the links has moved: shifts the links to hold them there.
  void Imprint();

 private:
  // The same link, for other ends at these poses.
  ConstraintRecord Moved(ConstraintRecord constraint, const Eigen::Isometry3d& from,
                         const Eigen::Isometry3d& to) const;

  std::map<NodeId, Eigen::Isometry3d> poses_;
  std::map<ConstraintId, ConstraintRecord> constraints_;
  ConstraintChanges changes_;
};

}  // namespace voxhub::graph
