#pragma once

#include <string>

#include "absl/status/status.h"
#include "server/map/resources.h"

namespace voxhub {

// A name becomes a file name, so it must not lead out of the folder.
absl::Status CheckMapName(const std::string& name);

// For messages.
std::string MapLabel(const std::string& name);

// The same resources, whose warnings bear the label.
Resources Labelled(Resources resources, const std::string& label);

}  // namespace voxhub
