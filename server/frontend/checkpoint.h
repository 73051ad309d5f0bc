#pragma once

#include <cstdint>
#include <string>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "server/frontend/constraint_builder.h"
#include "server/frontend/front_end.h"

namespace voxhub {

// Where a stream stands after a frame. It is stored in one commit with that frame's pose.
struct Checkpoint {
  uint64_t frame_number = 0;
  Matrix6d covariance;  // Of that frame's pose.
  FrontEnd::Memory front_end;
  ConstraintBuilder::Memory constraints;
};

std::string EncodeCheckpoint(Checkpoint checkpoint);
absl::StatusOr<Checkpoint> DecodeCheckpoint(absl::string_view bytes);

}  // namespace voxhub
