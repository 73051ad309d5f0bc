// These are the page's calls about streams, loops, anchors, edits and the floor plan.
#pragma once

#include "tools/viewer/page_calls.h"
#include "voxhub/connection.h"

namespace voxhub {

// The page may edit only if both the viewer and its token allow it.
absl::StatusOr<PageReply> DescribeSite(bool may_edit, const client::Connection& connection,
                                       const Json& request);
absl::StatusOr<PageReply> EditSite(bool may_edit, const client::Connection& connection,
                                   const Json& request);

absl::StatusOr<PageReply> ReadStates(const client::Connection& connection, const Json& request);
absl::StatusOr<PageReply> ListLoops(const client::Connection& connection, const Json& request);
absl::StatusOr<PageReply> ReadPicture(const client::Connection& connection, const Json& request);
absl::StatusOr<PageReply> ReadFloorPlan(const client::Connection& connection, const Json& request);

}  // namespace voxhub
