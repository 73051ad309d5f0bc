// sensors.yaml
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace voxhub {

struct SensorsFile {
  client::Sensors sensors;
  // Paths from the file's folder: of a PNG if there is one, and of recordings.
  std::string body_mask;
  std::vector<std::string> other_cameras;
};

// An unknown key is an error. `name` is the file's, for messages.
absl::StatusOr<SensorsFile> ParseSensors(const std::string& yaml, const std::string& name);

std::string FormatSensors(const SensorsFile& file);

}  // namespace voxhub
