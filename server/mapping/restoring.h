#pragma once

#include "absl/status/statusor.h"
#include "server/mapping/resources.h"
#include "server/mapping/submap.h"
#include "storage/map_store.h"

namespace voxhub {

// Fuses the stored keyframes of a submap anew. One that is damaged is reported and left out.
absl::StatusOr<Submap> RestoreSubmap(MapStore& store, SubmapId id, const Resources& resources);

}  // namespace voxhub
