// These functions answer the calls that read a site.
#pragma once

#include "absl/status/statusor.h"
#include "server/map/map.h"
#include "voxhub/v1/site_service.pb.h"

namespace voxhub {

v1::HistoryEntry ToProto(const HistoryEntry& entry);

absl::StatusOr<v1::SiteDescription> DescribeSite(Map& map);
absl::StatusOr<v1::LoopList> ListLoops(Map& map, const v1::ListLoopsRequest& request);
absl::StatusOr<v1::Picture> ReadPicture(Map& map, const v1::ReadKeyframePictureRequest& request);
absl::StatusOr<v1::AnchorList> ListAnchors(const Map& map);
absl::StatusOr<v1::FloorPlan> ReadFloorPlan(Map& map, const v1::ReadFloorPlanRequest& request);

}  // namespace voxhub
