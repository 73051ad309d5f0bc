#pragma once

#include <functional>
#include <set>

#include "server/backend/maintenance/maintainer.h"

namespace voxhub {

// Gives the voxels of finished submaps their colours anew, from photometrically calibrated
// keyframes. Their brightness is matched to that of the submaps around them, which stay as they
// are.
absl::Status Repaint(SharedGraph& graph, Maintainer& maintainer, gpu::Device& device,
                     const std::set<SubmapId>& submaps, const std::function<bool()>& cancelled);

}  // namespace voxhub
