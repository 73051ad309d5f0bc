#include "tools/recording/options_file.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "proto/status/macros.h"
#include "tools/recording/files.h"
#include "tools/recording/text.h"
#include "tools/recording/yaml_file.h"

namespace voxhub {
namespace {

bool IsSection(const std::string& key) {
  Options defaults;
  return std::ranges::any_of(FieldsOf(defaults), [prefix = key + "."](const OptionField& field) {
    return std::string_view(field.key).starts_with(prefix);
  });
}

// Only known sections are entered, so aliases cannot make this recurse without end.
absl::Status AddSection(const YAML::Node& section, const std::string& prefix, OptionTexts& texts) {
  if (section.IsNull()) return absl::OkStatus();
  if (!section.IsMap())
    return InvalidAt(section.Mark(),
                     "expected `key: value` pairs, as `voxhub options` prints them");
  for (const auto& entry : section) {
    const std::string key = prefix + entry.first.Scalar();
    if (IsSection(key)) {
      RETURN_IF_ERROR(AddSection(entry.second, key + ".", texts));
      continue;
    }
    const std::string text = entry.second.IsScalar() ? entry.second.Scalar() : "";
    if (const absl::Status status = Options().Set(key, text); !status.ok())
      return InvalidAt(entry.first.Mark(), status.message());
    if (!texts.emplace(key, text).second)
      return InvalidAt(entry.first.Mark(), "option ", key, " is given twice");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<OptionTexts> ParseOptions(const std::string& text, const std::string& name) {
  const auto read = [](const YAML::Node& root) -> absl::StatusOr<OptionTexts> {
    OptionTexts texts;
    RETURN_IF_ERROR(AddSection(root, "", texts));
    return texts;
  };
  ASSIGN_OR_RETURN(OptionTexts texts, ParseYaml(text, name, read));
  RETURN_IF_ERROR(Within(name, Options().With(texts).status()));
  return texts;
}

absl::StatusOr<OptionTexts> ReadOptions(const std::string& path) {
  if (path.empty()) return OptionTexts();
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  return ParseOptions(text, path);
}

std::string FormatOptions(Options options) {
  std::string text = "# Give any of these, with their sections, to --options.\n";
  std::vector<std::string> open_sections;
  for (const OptionField& field : FieldsOf(options)) {
    const std::vector<std::string> parts = absl::StrSplit(field.key, '.');
    size_t depth = std::ranges::mismatch(open_sections, parts).in2 - parts.begin();
    if (depth == 0) text += "\n";
    for (; depth + 1 < parts.size(); ++depth)
      absl::StrAppend(&text, std::string(2 * depth, ' '), parts[depth], ":\n");
    const std::string indent(2 * depth, ' ');
    const std::string unit = field.unit;
    absl::StrAppend(&text, indent, "# ", field.help, "\n", indent, parts.back(), ": ", field.Text(),
                    "  # ", unit, unit.empty() ? "" : "; ", field.Range(), "\n");
    open_sections.assign(parts.begin(), parts.end() - 1);
  }
  return text;
}

}  // namespace voxhub
