// People name a loop by its two ends, such as "1:120-2:45". An end is a trajectory and one of its
// frames, or a submap, such as "s7".
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "proto/status/errors.h"
#include "storage/records.h"

namespace voxhub {

inline std::string NameOfLoop(const ConstraintId& id) {
  const auto name_of = [](NodeId node) {
    return node.kind == NodeId::Kind::kSubmap ? absl::StrCat("s", node.owner)
                                              : absl::StrCat(node.owner, ":", node.frame_number);
  };
  return absl::StrCat(name_of(id.from), "-", name_of(id.to));
}

inline absl::StatusOr<ConstraintId> ParseLoopName(absl::string_view name) {
  const auto parse = [](absl::string_view text, NodeId& node) {
    const bool is_submap = absl::ConsumePrefix(&text, "s");
    node.kind = is_submap ? NodeId::Kind::kSubmap : NodeId::Kind::kKeyframe;
    const std::vector<absl::string_view> parts = absl::StrSplit(text, ':');
    return parts.size() == (is_submap ? 1 : 2) && absl::SimpleAtoi(parts[0], &node.owner) &&
           (is_submap || absl::SimpleAtoi(parts[1], &node.frame_number));
  };
  const std::vector<absl::string_view> ends = absl::StrSplit(name, '-');
  ConstraintId id{ConstraintKind::kLoop};
  if (ends.size() == 2 && parse(ends[0], id.from) && parse(ends[1], id.to)) return id;
  return Invalid("a loop has a name such as 1:120-2:45 or s3-s7; `voxhub edit loops` lists them");
}

}  // namespace voxhub
