// The first stage of the optimizer: POReSS (Peasley and Birchfield, "Fast and Accurate PoseSLAM by
// Combining Relative and Global State Spaces"), on a tree, in the plane or in space.
//
// The state is each node's pose relative to its parent. A change to one carries the whole branch
// along, so a loop's error is spread round the loop in one step, however long that is.
#pragma once

#include <span>
#include <vector>

#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/spanning_forest.h"

namespace voxhub::graph {

template <int kDim>
class Poress {
 public:
  // Works on the poses of `graph`. `loops` are constraints outside the forest: all of them, or in
  // the incremental form only the new ones.
  Poress(PoseGraph<kDim>& graph, const SpanningForest& forest, std::span<const int> loops);

  // The rotation-only form. It needs no good start.
  void CloseRotations();
  // The full form, for after the other.
  void ClosePoses();

 private:
  struct Loop {
    int constraint = 0;
    int64_t length = 0;  // Of its way through the forest.
  };

  // Works on the last `kSize` numbers of a motion.
  template <int kSize>
  void Pass(std::span<const Loop> loops, int max_sweeps);
  template <int kSize>
  void Apply(const std::vector<Eigen::Matrix<double, kSize, 1>>& changes);

  PoseGraph<kDim>& graph_;
  const SpanningForest& forest_;
  std::vector<Loop> loops_;           // Shortest first.
  std::vector<Variances> variances_;  // These belong to each node's constraint to its parent.
};

}  // namespace voxhub::graph
