#pragma once

#include <string>
#include <utility>
#include <vector>

#include "proto/status/macros.h"
#include "tools/recording/yaml_file.h"
#include "voxhub/types.h"

namespace voxhub {

// By the `distortion_model` of `node`, which is named as in ROS and may be absent.
inline absl::StatusOr<client::Lens> LensAt(const YAML::Node& node,
                                           std::vector<double> coefficients) {
  client::Lens lens{.coefficients = std::move(coefficients)};
  if (!node["distortion_model"]) return lens;
  ASSIGN_OR_RETURN(
      const size_t model,
      ChoiceAt(node, "distortion_model", {"equidistant", "plumb_bob", "rational_polynomial"}));
  if (model == 0) lens.model = client::Lens::Model::kEquidistant;
  return lens;
}

}  // namespace voxhub
