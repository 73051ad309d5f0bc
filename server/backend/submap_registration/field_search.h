#pragma once

#include <vector>

#include "server/backend/submap_registration/field_registration.h"

namespace voxhub {

// Finds the poses at which `b` may lie in `a`, with no guess but that "up" is about the same in
// both. Pairs of common normals give the rotations, and for each the salient points vote for
// translations.
std::vector<FieldRegistration> SearchField(const DistanceField& a, const Eigen::Vector3d& up_in_a,
                                           const DistanceField& b, const Eigen::Vector3d& up_in_b);

}  // namespace voxhub
