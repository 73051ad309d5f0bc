// sensors.yaml
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace voxhub {

// An unknown key is an error. `name` is the file's, for messages.
absl::StatusOr<client::Sensors> ParseSensors(const std::string& yaml, const std::string& name);

std::string FormatSensors(const client::Sensors& sensors);

}  // namespace voxhub
