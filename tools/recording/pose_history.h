#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <optional>

namespace voxhub {

// Poses sampled over time, in any order, that can be read between the samples.
class PoseHistory {
 public:
  // Returns false, and keeps the first, if there is a pose for that stamp already.
  bool Add(int64_t stamp_ns, const Eigen::Isometry3d& pose);

  // Nothing across a long gap, or more than a moment beyond either end.
  std::optional<Eigen::Isometry3d> At(int64_t stamp_ns) const;

 private:
  std::map<int64_t, Eigen::Isometry3d> poses_;
};

}  // namespace voxhub
