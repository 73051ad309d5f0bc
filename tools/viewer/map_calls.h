// The page's calls that are one call to the server, and leave nothing behind.
#pragma once

#include "tools/viewer/page_calls.h"
#include "voxhub/connection.h"

namespace voxhub {

absl::StatusOr<PageReply> DescribeMap(const client::Connection& connection, const Json& request);
// The bytes are the depth, and then the colour.
absl::StatusOr<PageReply> RenderView(const client::Connection& connection, const Json& request);
// The bytes are two for each cell: its occupancy, and its distance in centimetres.
absl::StatusOr<PageReply> ReadSlice(const client::Connection& connection, const Json& request);

}  // namespace voxhub
