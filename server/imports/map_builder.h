#pragma once

#include <Eigen/Geometry>
#include <filesystem>
#include <memory>
#include <vector>

#include "server/map/keyframe_loader.h"
#include "storage/map_store.h"

namespace voxhub {

// This class writes a map of grids that no camera has made. It renders keyframes of them, which
// give the map its free space, and which robots localize by and anchors are tied to.
class MapBuilder {
 public:
  static absl::StatusOr<std::unique_ptr<MapBuilder>> Create(const std::filesystem::path& file,
                                                            double voxel_m);

  // The finest level is first. A submap with no surface is left out.
  absl::Status Add(const std::vector<gpu::HostGrid>& levels, const Eigen::Isometry3d& map_T_submap);
  // Fails if there was no surface at all.
  absl::Status Finish() const;

 private:
  explicit MapBuilder(std::unique_ptr<MapStore> store);

  absl::Status AddKeyframe(const SubmapRecord& record, const Eigen::Isometry3d& submap_T_camera,
                           const FrameImages& images, Submap& submap, MapChanges& changes);

  const std::unique_ptr<MapStore> store_;
  KeyframeLoader loader_;
  uint32_t submap_count_ = 0;
  uint64_t frame_count_ = 0;
};

}  // namespace voxhub
