#pragma once

#include <span>
#include "absl/status/statusor.h"
#include "server/map/keyframe_loader.h"
#include "server/map/resources.h"
#include "server/map/submap.h"
#include "storage/map_store.h"

namespace voxhub {

// Fuses stored keyframes into a submap. One that is damaged is reported and left out.
absl::Status IntegrateKeyframes(MapStore& store, std::span<const PoseRecord> keyframes,
                                const Resources& resources, KeyframeLoader& loader, Submap& submap);

// From all its keyframes, where the store has them.
absl::StatusOr<Submap> RestoreSubmap(MapStore& store, SubmapId id, const Resources& resources);

// From keyframes that loop closure has moved.
absl::StatusOr<Submap> RebuildSubmap(MapStore& store, const RebuildOrder& order,
                                     const Resources& resources, KeyframeLoader& loader);

}  // namespace voxhub
