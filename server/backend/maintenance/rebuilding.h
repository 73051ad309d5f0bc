#pragma once

#include <functional>
#include <set>

#include "absl/status/status.h"
#include "server/backend/survey.h"

namespace voxhub {

// How far the graph would move a surface of the submap, beyond what moving it rigidly does.
double DeformationM(const Survey& survey, SubmapId submap);

// Fuses the keyframes of finished submaps anew, where the graph has them. In a cluster, idle
// servers help.
absl::Status Rebuild(
    Survey& survey, const std::set<SubmapId>& submaps,
    const std::function<bool()>& cancelled = [] { return false; });

}  // namespace voxhub
