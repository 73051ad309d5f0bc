// These functions validate what a client has asked of a site, and turn it into the server's types.
#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "server/backend/editing/edit.h"
#include "server/map/anchors.h"
#include "voxhub/v1/site_service.pb.h"

namespace voxhub {

absl::StatusOr<Edit> EditOf(const v1::EditMapRequest& request, const Map& map);

// It also refuses a name that is not for people to give.
absl::StatusOr<PlacedAnchor> PlaceOf(const v1::Anchor& anchor, const Map& map);
absl::StatusOr<std::optional<Zone>> ZoneOf(const v1::Anchor& anchor);

struct PlacedPlan {
  PlacedAnchor place;
  double pixel_m = 0;
};
absl::StatusOr<PlacedPlan> PlanOf(const v1::SetFloorPlanRequest& request, const Map& map);

}  // namespace voxhub
