// These convert cameras and their extrinsics to and from the wire. What comes in is checked.
#pragma once

#include "absl/status/statusor.h"
#include "server/options.h"
#include "storage/sensors.h"
#include "voxhub/v1/sensors.pb.h"

namespace voxhub {

absl::Status CheckDepthScale(double units_per_m);

absl::StatusOr<gpu::Camera> FromProto(const v1::Camera& camera);
// A camera's own noise goes before that of the options.
absl::StatusOr<Sensors> FromProto(const v1::Sensors& sensors, const SensorOptions& options);

// Without the masks, which are large.
v1::Sensors ToProto(const Sensors& sensors);

}  // namespace voxhub
