#pragma once

#include <array>
#include <map>

#include "absl/status/statusor.h"
#include "voxhub/costmap_watch.h"
#include "voxhub/v1/planning.pb.h"

namespace voxhub::client {

// This holds the blocks that one call of WatchCostmap has sent.
class CostmapBlocks {
 public:
  // Returns the region with this update, which it takes the blocks out of.
  absl::StatusOr<Costmap> Apply(v1::CostmapUpdate& update);

 private:
  using Blocks = std::map<std::array<int, 3>, v1::CostmapBlock>;

  Blocks plane_;
  Blocks field_;
};

}  // namespace voxhub::client
