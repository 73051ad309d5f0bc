#pragma once

#include <functional>

#include "absl/status/statusor.h"
#include "server/backend/survey.h"

namespace voxhub {

// See voxhub.v1.Refinement.
struct Refinement {
  int round_count = 0;
  int rebuilt_submap_count = 0;
  double largest_move_m = 0;
};

// Aligns the keyframes again, adjusts them together with their landmarks, rebuilds what that bends,
// and repeats until nothing is bent. It leaves a sound map whenever `cancelled` stops it.
absl::StatusOr<Refinement> Refine(Survey& survey, const std::function<bool()>& cancelled);

}  // namespace voxhub
