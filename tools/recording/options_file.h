// An options file is YAML with any subset of the keys that `voxhub options` prints.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "server/options.h"

namespace voxhub {

// Returns the options that the text gives, each checked. An error names the file and the line.
absl::StatusOr<OptionTexts> ParseOptions(const std::string& text, const std::string& name);
// An empty path gives none.
absl::StatusOr<OptionTexts> ReadOptions(const std::string& path);

// Returns a file with every option, and a comment with its meaning, unit and range.
std::string FormatOptions(Options options);

}  // namespace voxhub
