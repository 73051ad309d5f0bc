#pragma once

#include "absl/status/statusor.h"
#include "server/mapping/keyframe_stage.h"
#include "server/mapping/submap.h"
#include "storage/map_store.h"

namespace voxhub {

struct LoadedSubmap {
  Submap grids;
  bool rebuilt = false;  // The store had no grids, and its keyframes were fused anew.
};

// From the store back to the device. `sensors` are those of the submap's trajectory.
absl::StatusOr<LoadedSubmap> LoadSubmap(MapStore& store, SubmapId id, const Sensors& sensors,
                                        KeyframeStage& stage);

}  // namespace voxhub
