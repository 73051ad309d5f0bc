#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "server/frontend/constraint_builder.h"
#include "server/frontend/front_end.h"

namespace voxhub {

// A checkpoint is all that it takes to resume a stream after a frame. It is stored in one commit
// with that frame's pose, as a voxhub.stored.Checkpoint.
struct Checkpoint {
  uint64_t frame_number = 0;
  Matrix6d covariance;  // This belongs to that frame's pose.
  FrontEnd::State front_end;
  ConstraintBuilder::State constraints;
};

std::string EncodeCheckpoint(const Checkpoint& checkpoint);
absl::StatusOr<Checkpoint> DecodeCheckpoint(absl::string_view bytes);

}  // namespace voxhub
