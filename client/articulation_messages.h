// Joints and what is estimated of them, to and from the wire.
#pragma once

#include "absl/status/statusor.h"
#include "voxhub/articulation.h"
#include "voxhub/v1/sensors.pb.h"

namespace voxhub::client {

v1::Articulation ToProto(const Articulation& articulation);
v1::Samples ToProto(const JointSample& sample);

absl::StatusOr<Posture> FromProto(const v1::Posture& message);
absl::StatusOr<Calibration> FromProto(const v1::Calibration& message);

}  // namespace voxhub::client
