#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <vector>
#include "storage/records.h"

namespace voxhub {

// Finds submaps by their boxes, at a cost that goes with the number found.
class SubmapIndex {
 public:
  SubmapIndex();
  ~SubmapIndex();

  // Replaces the box of that id. It must be finite.
  void Put(SubmapId id, const Eigen::AlignedBox3d& box);
  void Remove(SubmapId id);
  // In no order.
  std::vector<SubmapId> Touching(const Eigen::AlignedBox3d& box) const;

 private:
  struct Tree;
  const std::unique_ptr<Tree> tree_;
};

}  // namespace voxhub
