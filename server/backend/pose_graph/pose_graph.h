#pragma once

#include <cstdint>
#include <vector>

#include "server/geometry/lie_groups.h"
#include "storage/records.h"

namespace voxhub::graph {

template <int kDim>
struct Link {
  static constexpr int kFreedoms = Rigid<kDim>::kFreedoms;

  bool in_force() const { return trust <= Trust::kAccepted; }

  int32_t from = 0;
  int32_t to = 0;
  Trust trust = Trust::kSure;
  Rigid<kDim> from_T_to;
  // Of a small motion of `to`. It may be singular.
  Eigen::Matrix<float, kFreedoms, kFreedoms> information;
};

// In each connected part that has no fixed node, the first node stays where it is.
template <int kDim>
struct PoseGraph {
  std::vector<Rigid<kDim>> poses;
  std::vector<int32_t> fixed;
  std::vector<Link<kDim>> links;
};

}  // namespace voxhub::graph
