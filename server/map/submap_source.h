#pragma once

#include <Eigen/Geometry>
#include <memory>
#include "absl/status/statusor.h"
#include "proto/status/macros.h"
#include "server/map/layers/submap_layer.h"
#include "server/map/submap.h"

namespace voxhub {

// Where the content of a submap comes from. What it returns does not change while it is held. Any
// thread may call it.
class SubmapSource {
 public:
  virtual ~SubmapSource() = default;

  // In its own frame. It does not wait.
  virtual SubmapBounds bounds() const = 0;
  // Whether it is finished but not yet stored. Loading it may then take half a second.
  virtual bool IsWithWriter() const { return false; }
  virtual absl::StatusOr<SubmapPtr> LoadGrids(gpu::Device& device) = 0;

  // Loads one derived layer, such as OccupancyLayer.
  template <typename Layer>
  absl::StatusOr<std::shared_ptr<const Layer>> Load(gpu::Device& device) {
    ASSIGN_OR_RETURN(LayerPtr layer, LoadLayer(device, Layer::kId));
    return std::static_pointer_cast<const Layer>(std::move(layer));
  }

 private:
  virtual absl::StatusOr<LayerPtr> LoadLayer(gpu::Device& device, LayerId id) = 0;
};

// A submap as it lay in the map at one moment. It takes next to no memory, and stays good whatever
// happens to the map, for as long as that is open.
struct SubmapRef {
  absl::StatusOr<PlacedSubmap> Load(gpu::Device& device) const {
    ASSIGN_OR_RETURN(SubmapPtr grids, source->LoadGrids(device));
    return PlacedSubmap{id, map_T_submap, std::move(grids)};
  }

  SubmapId id{};
  // Rises when the grids are replaced by new ones.
  uint32_t generation = 0;
  bool finished = false;
  Eigen::Isometry3d map_T_submap = Eigen::Isometry3d::Identity();
  SubmapBounds bounds;  // In the map.
  std::shared_ptr<SubmapSource> source;
};

}  // namespace voxhub
