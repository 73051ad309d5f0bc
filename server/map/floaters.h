#pragma once

#include "gpu/tsdf_decay.h"
#include "server/map/submap.h"

namespace voxhub {

// Removes the small pieces of surface that touch nothing, and float in space that was once seen
// free. They are what remains of a moving object where no reading came from behind it.
void RemoveFloaters(gpu::Device& device, gpu::TsdfDecay& decay, Submap& submap);

}  // namespace voxhub
