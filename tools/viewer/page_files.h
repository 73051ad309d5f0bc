#pragma once

#include <map>
#include <string_view>

namespace voxhub {

// The content of each file of the page, by its path. The build makes the definition from
// client/viewer/.
const std::map<std::string_view, std::string_view>& PageFiles();

}  // namespace voxhub
