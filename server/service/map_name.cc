#include "server/service/map_name.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "proto/status/errors.h"

namespace voxhub {

absl::Status CheckMapName(const std::string& name) {
  constexpr size_t kMaxLength = 128;
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '-' || c == '.';
  };
  if (!name.empty() && name.size() <= kMaxLength && name[0] != '.' &&
      std::ranges::all_of(name, allowed))
    return absl::OkStatus();
  return Invalid("'", absl::CEscape(name.substr(0, kMaxLength)), "' is no map name; use 1 to ",
                 kMaxLength, " letters, digits, '_', '-' and '.', and no '.' first");
}

std::string MapLabel(const std::string& name) { return absl::StrCat("map '", name, "'"); }

Resources Labelled(Resources resources, const std::string& label) {
  resources.warn = [label, warn = resources.warn](const std::string& warning) {
    warn(absl::StrCat(label, ": ", warning));
  };
  return resources;
}

}  // namespace voxhub
