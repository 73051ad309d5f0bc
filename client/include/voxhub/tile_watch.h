#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "voxhub/connection.h"
#include "voxhub/types.h"

namespace voxhub::client {

// Receives the mesh tiles of a region, and then those that change, until it is destroyed.
class TileWatch {
 public:
  // With no region, the whole component; see Connection. `on_update` runs on a thread of the watch.
  static absl::StatusOr<std::unique_ptr<TileWatch>> Start(
      const Connection& connection, const std::string& map,
      const std::optional<Eigen::AlignedBox3d>& region,
      std::function<void(const TileUpdate&)> on_update, uint32_t component = 0);

  virtual ~TileWatch() = default;

  // Tiles that the region leaves behind are reported as removed. Any thread may call it.
  virtual void SetRegion(const Eigen::AlignedBox3d& region) = 0;

  // Returns after the next update that is `caught_up`, or with what ended the watch early.
  virtual absl::Status Finish() = 0;
};

}  // namespace voxhub::client
