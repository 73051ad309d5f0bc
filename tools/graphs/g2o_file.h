// Pose graphs as text, in the format of g2o; see docs/formats.md.
#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub {

struct G2oFile {
  // An edge between neighbouring ids is sure, and any other an accepted loop.
  std::variant<graph::PoseGraph<2>, graph::PoseGraph<3>> graph;
  std::vector<int64_t> ids;  // Of each node. They rise.
  // Of each link, in the text that was parsed.
  std::vector<absl::string_view> edge_lines;
};

// A node with no vertex line is placed by its edges. An error names its line, after `name`. The
// graph must be connected.
absl::StatusOr<G2oFile> ParseG2o(absl::string_view text, const std::string& name);

// Edges are written as they were read, and as comments if they are out of force.
std::string FormatG2o(const G2oFile& file);

}  // namespace voxhub
