#include "tools/recording/yaml_file.h"

#include <cmath>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "proto/status/spelling.h"
#include "tools/recording/table.h"

namespace voxhub {
namespace {

std::string Advice(const std::string& word, const std::vector<std::string>& known) {
  if (!word.empty() && std::ranges::all_of(word, absl::ascii_isdigit))
    return "within braces a comma parts two entries, so write a decimal point";
  if (const std::optional<std::string> meant = NearestWord(word, known))
    return absl::StrCat("did you mean '", *meant, "'?");
  return absl::StrCat("the choices are ", absl::StrJoin(known, ", "));
}

absl::Status Missing(const YAML::Node& parent, const std::string& key) {
  return InvalidAt(parent.Mark(), "there is no ", key);
}

absl::StatusOr<double> NumberOf(const YAML::Node& node, const std::string& key) {
  const absl::StatusOr<std::vector<double>> numbers = ParseNumberRow(node.Scalar(), 1);
  if (numbers.ok()) return numbers->front();
  return InvalidAt(node.Mark(), key, " must be a number, not '", node.Scalar(), "'");
}

}  // namespace

YAML::Node LoadYaml(const std::string& text) {
  return YAML::Load(absl::StrReplaceAll(text, {{"\t", "  "}, {"%YAML:", "#"}}));
}

std::string YamlName(const std::string& name) {
  const bool is_plain =
      !name.empty() && absl::AsciiStrToLower(name) != "null" &&
      std::ranges::all_of(name, [](char c) { return absl::ascii_isalnum(c) || c == '_'; });
  return is_plain ? name : absl::StrCat("'", absl::StrReplaceAll(name, {{"'", "''"}}), "'");
}

absl::Status CheckKeys(const YAML::Node& node, const std::vector<std::string>& known) {
  if (!node.IsMap())
    return InvalidAt(node.Mark(), "expected `key: value` pairs of ", absl::StrJoin(known, ", "));
  std::set<std::string> seen;
  for (const auto& entry : node) {
    const std::string key = entry.first.Scalar();
    if (std::ranges::count(known, key) == 0)
      return InvalidAt(entry.first.Mark(), "unknown key '", key, "'; ", Advice(key, known));
    if (!seen.insert(key).second)
      return InvalidAt(entry.first.Mark(), "'", key, "' is given twice");
  }
  return absl::OkStatus();
}

absl::StatusOr<double> NumberAt(const YAML::Node& parent, const std::string& key) {
  if (!parent[key]) return Missing(parent, key);
  return NumberOf(parent[key], key);
}

absl::StatusOr<std::vector<double>> NumbersAt(const YAML::Node& parent, const std::string& key) {
  const YAML::Node list = parent[key];
  if (!list) return Missing(parent, key);
  if (!list.IsSequence())
    return InvalidAt(list.Mark(), key, " must be a list of numbers in [brackets]");
  std::vector<double> numbers;
  for (const YAML::Node& item : list) {
    ASSIGN_OR_RETURN(numbers.emplace_back(), NumberOf(item, key));
  }
  return numbers;
}

absl::StatusOr<int> PixelsAt(const YAML::Node& parent, const std::string& key) {
  ASSIGN_OR_RETURN(const double side, NumberAt(parent, key));
  if (side >= 1 && side <= UINT16_MAX && side == std::floor(side)) return static_cast<int>(side);
  return InvalidAt(parent[key].Mark(), key, " must be a number of pixels, not ", side);
}

absl::StatusOr<size_t> ChoiceAt(const YAML::Node& parent, const std::string& key,
                                const std::vector<std::string>& choices) {
  const YAML::Node node = parent[key];
  if (!node) return Missing(parent, key);
  const auto found = std::ranges::find(choices, node.Scalar());
  if (found != choices.end()) return found - choices.begin();
  return InvalidAt(node.Mark(), "there is no ", key, " '", node.Scalar(), "'; ",
                   Advice(node.Scalar(), choices));
}

}  // namespace voxhub
