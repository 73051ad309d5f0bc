#pragma once

#include <chrono>

#include "absl/time/time.h"

namespace voxhub {

// Returns a time that no setting of the date moves. Only its differences mean anything.
inline absl::Time SteadyNow() {
  return absl::UnixEpoch() + absl::FromChrono(std::chrono::steady_clock::now().time_since_epoch());
}

}  // namespace voxhub
