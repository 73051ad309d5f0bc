// Cameras and their mounts, to and from the wire.
#pragma once

#include "absl/status/statusor.h"
#include "voxhub/types.h"
#include "voxhub/v1/sensors.pb.h"

namespace voxhub::client {

Camera CameraOf(const v1::Camera& camera);

v1::Sensors ToProto(const Sensors& sensors);
absl::StatusOr<Sensors> FromProto(const v1::Sensors& message);

}  // namespace voxhub::client
