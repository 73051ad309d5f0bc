// The stored form of a robot's sensors. docs/storage.md describes it.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "storage/sensors.h"

namespace voxhub {

std::string EncodeSensors(const Sensors& sensors);
absl::StatusOr<Sensors> DecodeSensors(absl::string_view bytes);

}  // namespace voxhub
