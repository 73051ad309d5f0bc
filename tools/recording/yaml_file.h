// Reading YAML and JSON, with errors that name the line.
#pragma once

#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/status/errors.h"

namespace voxhub {

// Its message starts with a colon, and is to follow the file's name.
template <typename... Parts>
absl::Status InvalidAt(const YAML::Mark& mark, const Parts&... parts) {
  return Invalid(":", std::max(mark.line, 0) + 1, ": ", parts...);
}

// Takes tabs for spaces, and the first line that OpenCV writes. It throws YAML::Exception.
YAML::Node LoadYaml(const std::string& text);

// `text` is decoded. `read` takes the root and returns a StatusOr, and fails only through
// InvalidAt.
template <typename Read>
auto ParseYaml(const std::string& text, const std::string& name, Read read)
    -> decltype(read(YAML::Node())) try {
  auto result = read(LoadYaml(text));
  if (!result.ok()) return Invalid(name, result.status().message());
  return result;
} catch (const YAML::Exception& error) {
  return Invalid(name, InvalidAt(error.mark, "this is not valid YAML: ", error.msg).message());
}

// In quotes if it needs them.
std::string YamlName(const std::string& name);

// Refuses a key that is given twice or unknown, and suggests the one that was meant.
absl::Status CheckKeys(const YAML::Node& node, const std::vector<std::string>& known);

// These read the value of `key` in `parent`, which must be there.
absl::StatusOr<double> NumberAt(const YAML::Node& parent, const std::string& key);
absl::StatusOr<std::vector<double>> NumbersAt(const YAML::Node& parent, const std::string& key);
absl::StatusOr<int> PixelsAt(const YAML::Node& parent, const std::string& key);
// Returns its place among the choices.
absl::StatusOr<size_t> ChoiceAt(const YAML::Node& parent, const std::string& key,
                                const std::vector<std::string>& choices);

}  // namespace voxhub
