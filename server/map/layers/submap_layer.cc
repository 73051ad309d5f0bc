#include "server/map/layers/submap_layer.h"

#include "server/map/layers/coarse_mesh.h"
#include "server/map/layers/fine_surfels.h"
#include "server/map/layers/occupancy.h"
#include "server/map/layers/scan_layer.h"

namespace voxhub {

std::unique_ptr<SubmapLayer> MakeLayer(LayerId id) {
  switch (id) {
    case kOccupancyLayer: return std::make_unique<OccupancyLayer>();
    case kOctreeLayer: return std::make_unique<OctreeLayer>();
    case kFineSurfelLayer: return std::make_unique<FineSurfelLayer>();
    case kVoxelSurfelLayer: return std::make_unique<VoxelSurfelLayer>();
    case kCoarseMeshLayer: return std::make_unique<CoarseMeshLayer>();
    case kScanLayer: return std::make_unique<ScanLayer>();
    case kLayerCount: break;
  }
  return nullptr;
}

}  // namespace voxhub
