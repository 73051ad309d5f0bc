#pragma once

#include <memory>
#include <span>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "gpu/host_grid.h"
#include "gpu/tsdf_volume.h"
#include "server/map/layers/free_space.h"
#include "server/map/layers/occupancy_octree.h"
#include "storage/records.h"

namespace voxhub {

struct ScanLayer;

// Frames are integrated into these, and all other layers are derived from them.
struct LayerInput {
  gpu::Device& device;
  std::span<const gpu::TsdfVolume> tsdf;     // The finest level comes first.
  std::span<const gpu::HostGrid> host_tsdf;  // These are the same levels in host memory.
  const FreeSpace& free_space;
  double voxel_size_m = 0;
  OccupancyOctree octree;
  const ScanLayer* scans = nullptr;
};

// A layer is one view of a submap, in the submap's own frame, so a loop closure invalidates none.
// Each is stored in parts of its own, and is loaded and cached without the others.
class SubmapLayer {
 public:
  using PartReader = absl::FunctionRef<absl::StatusOr<std::string>(GridPart)>;

  virtual ~SubmapLayer() = default;

  virtual void Update(const LayerInput& input) = 0;
  virtual void Encode(GridRecord& record) const = 0;
  // If a part is missing or damaged, the submap is rebuilt from its keyframes.
  virtual absl::Status Decode(PartReader read, double voxel_size_m) = 0;
  virtual size_t Bytes() const = 0;
};

// Each layer names its own as `kId`.
enum LayerId {
  kOccupancyLayer,
  kOctreeLayer,
  kCoarseMeshLayer,
  kScanLayer,
  // The rest are not stored, but made from the stored TSDF when they are first needed.
  kFineSurfelLayer,
  kVoxelSurfelLayer,
  kLayerCount
};
inline constexpr int kStoredLayerCount = kFineSurfelLayer;

// Returns an empty layer. This is the list of all layers.
std::unique_ptr<SubmapLayer> MakeLayer(LayerId id);

using LayerPtr = std::shared_ptr<const SubmapLayer>;

}  // namespace voxhub
