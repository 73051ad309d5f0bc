// Surveyed points as text: `name x y z [sigma]`.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/site.h"

namespace voxhub {

// One bad line fails it all, since a survey with a point less would give another frame.
// `name` is the file's, for messages.
absl::StatusOr<std::vector<client::SurveyedPoint>> ParseSurvey(const std::string& text,
                                                               const std::string& name);

}  // namespace voxhub
