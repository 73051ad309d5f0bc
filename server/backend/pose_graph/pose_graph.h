#pragma once

#include <cstdint>
#include <vector>

#include "server/geometry/lie_groups.h"
#include "storage/records.h"

namespace voxhub::graph {

template <int kDim>
struct Constraint {
  static constexpr int kDof = SE<kDim>::kDof;

  bool is_active() const { return status <= ConstraintStatus::kAccepted; }

  int32_t from = 0;
  int32_t to = 0;
  ConstraintStatus status = ConstraintStatus::kCertain;
  SE<kDim> from_T_to;
  // This is in the tangent space of `to`. It may be singular.
  Eigen::Matrix<float, kDof, kDof> information;
};

// In each connected part that has no fixed node, the first node stays where it is.
template <int kDim>
struct PoseGraph {
  std::vector<SE<kDim>> poses;
  std::vector<int32_t> fixed;
  std::vector<Constraint<kDim>> constraints;
};

}  // namespace voxhub::graph
