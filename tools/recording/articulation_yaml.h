// What sensors.yaml says of a robot's joints.
#pragma once

#include <string>

#include "tools/recording/yaml_file.h"
#include "voxhub/articulation.h"

namespace voxhub {

// Of the key `robot`. The URDF and the meshes are files of their own.
absl::StatusOr<client::Articulation> ParseArticulation(const YAML::Node& node);
std::string FormatArticulation(const client::Articulation& robot);

}  // namespace voxhub
