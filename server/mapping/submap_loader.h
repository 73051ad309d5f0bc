// From the store back to the device.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "gpu/device.h"
#include "server/mapping/submap.h"
#include "storage/map_store.h"

namespace voxhub {

absl::StatusOr<Submap> LoadSubmap(gpu::Device& device, const SubmapRecord& record,
                                  const std::vector<GridRecord>& grids);

// Fuses the submap's keyframes anew, at their stored poses.
absl::StatusOr<Submap> RebuildSubmap(gpu::Device& device, const SubmapRecord& record,
                                     const Sensors& sensors, MapStore& store);

}  // namespace voxhub
