#include "tools/recording/articulation_yaml.h"

#include "absl/strings/str_format.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// In the order of client::Articulation::Base.
std::vector<std::string> Bases() { return {"fixed", "planar", "free"}; }

absl::StatusOr<client::ElasticPair> PairOf(const YAML::Node& node) {
  RETURN_IF_ERROR(CheckKeys(node, {"first", "second", "ratio"}));
  if (!node["first"] || !node["second"])
    return InvalidAt(node.Mark(), "an elastic pair needs a `first` joint and a `second`");
  client::ElasticPair pair{node["first"].Scalar(), node["second"].Scalar()};
  if (node["ratio"]) {
    ASSIGN_OR_RETURN(pair.ratio, NumberAt(node, "ratio"));
  }
  return pair;
}

}  // namespace

absl::StatusOr<client::Articulation> ParseArticulation(const YAML::Node& node) {
  RETURN_IF_ERROR(CheckKeys(node, {"base", "backlash_rad", "elastic", "joint_offsets"}));
  client::Articulation robot;
  ASSIGN_OR_RETURN(const size_t base, ChoiceAt(node, "base", Bases()));
  robot.base = static_cast<client::Articulation::Base>(base);
  if (node["backlash_rad"]) {
    ASSIGN_OR_RETURN(robot.backlash_rad, NumberAt(node, "backlash_rad"));
  }
  if (const YAML::Node pairs = node["elastic"]) {
    if (!pairs.IsSequence()) return InvalidAt(pairs.Mark(), "elastic must be a list of pairs");
    for (const YAML::Node& pair : pairs) {
      ASSIGN_OR_RETURN(robot.elastic.emplace_back(), PairOf(pair));
    }
  }
  if (const YAML::Node offsets = node["joint_offsets"]) {
    if (!offsets.IsMap())
      return InvalidAt(offsets.Mark(), "joint_offsets must be `joint: offset` pairs");
    for (const auto& entry : offsets) {
      const std::string joint = entry.first.Scalar();
      if (robot.joint_offsets.contains(joint))
        return InvalidAt(entry.first.Mark(), "'", joint, "' is given twice");
      ASSIGN_OR_RETURN(robot.joint_offsets[joint], NumberAt(offsets, joint));
    }
  }
  return robot;
}

std::string FormatArticulation(const client::Articulation& robot) {
  std::string yaml = absl::StrCat("  base: ", Bases().at(static_cast<size_t>(robot.base)), "\n");
  if (robot.backlash_rad)
    absl::StrAppendFormat(&yaml, "  backlash_rad: %.9g\n", *robot.backlash_rad);
  if (!robot.elastic.empty()) yaml += "  elastic:\n";
  for (const auto& [first, second, ratio] : robot.elastic)
    absl::StrAppendFormat(&yaml, "    - {first: %s, second: %s, ratio: %.9g}\n", YamlName(first),
                          YamlName(second), ratio);
  if (!robot.joint_offsets.empty()) yaml += "  joint_offsets:\n";
  for (const auto& [joint, offset] : robot.joint_offsets)
    absl::StrAppendFormat(&yaml, "    %s: %.7f\n", YamlName(joint), offset);
  return yaml;
}

}  // namespace voxhub
