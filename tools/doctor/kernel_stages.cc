#include "tools/doctor/kernel_stages.h"

namespace voxhub {

std::span<const KernelStage> KernelStages() {
  static const KernelStage kStages[] = {
      {"FilterDepth", &Stages::Prepare, {.bytes = 8, .operations = 60}},
      {"HalveDepth", &Stages::Prepare, {.bytes = 20, .operations = 45}},
      {"HalveColor", &Stages::Prepare, {.bytes = 20}},
      {"HalveIntensity", &Stages::Prepare},
      {"MeasureIncidence", &Stages::Prepare},
      {"FindFarthest", &Stages::Prepare},
      {"WarpPixels", &Stages::Warp, {.bytes = 16, .indexed_loads = 8, .operations = 150}},
      {"PackPixels", &Stages::Prepare, {.bytes = 16, .indexed_loads = 1, .operations = 12}},
      {"PackNormals", &Stages::Prepare},
      {"MakeIntensity", &Stages::Prepare},
      {"FindMissingLeaves", &Stages::Integrate},
      {"SelectLeaves", &Stages::Integrate},
      // A voxel that a reading reaches costs over twice this.
      {"IntegrateVoxels", &Stages::Integrate, {.bytes = 8, .indexed_loads = 1, .operations = 22}},
      {"DropDynamicPixels", &Stages::Mask},
      {"FindSeenThroughLeaves", &Stages::Decay},
      {"DecayVoxels", &Stages::Decay},
      {"FindNegativeMasks", &Stages::Load, {.bytes = 2048}},
      {"BoundRays", &Stages::View},
      // A ray that hits after two steps.
      {"CastRays", &Stages::View, {.bytes = 12, .indexed_loads = 21, .operations = 290}},
      {"DifferentiateSurface", &Stages::Model},
      {"AlignPixels", &Stages::Align, {.bytes = 36, .indexed_loads = 5, .operations = 190}},
      {"CorrelateGradients", &Stages::Compare},
      {"IterateAlignment", &Stages::Iterate},
      {"IntegrateSurfels", &Stages::Scan},
      {"WriteTableEntries", &Stages::Copy},
      {"CopyChangedLeaves", &Stages::Copy},
      {"MergeVoxels", &Stages::Export},
      {"CountTriangles", &Stages::Export},
      {"ScanMeshCounts", &Stages::Export},
      {"EmitTriangles", &Stages::Export},
  };
  return kStages;
}

}  // namespace voxhub
