#pragma once

#include "absl/status/status.h"
#include "server/options.h"

namespace voxhub {

// Prints versions, conformance and the speed of each kernel, in Markdown. Fails if the device that
// a server would choose is not sound.
absl::Status PrintMachineReport(const char* version, const ServiceOptions& options);

}  // namespace voxhub
