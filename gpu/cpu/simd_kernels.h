// These are SIMD specializations of the hot kernels, chosen for the processor at run time. Each
// gives the result of its scalar kernel in gpu/kernels/ up to rounding, and leaves the explanations
// to it.
#pragma once

#include "gpu/grid_launches.h"
#include "gpu/image_launches.h"
#include "gpu/kernels/block.h"

namespace voxhub::gpu::simd {

// Each does the rows from `begin` up to `end`.
void Run(const FilterDepth& launch, int begin, int end);
void Run(const HalveDepth& launch, int begin, int end);
void Run(const HalveColor& launch, int begin, int end);
void Run(const WarpPixels& launch, int begin, int end);
void Run(const HalveIntensity& launch, int begin, int end);
void Run(const MeasureIncidence& launch, int begin, int end);
void Run(const PackPixels& launch, int begin, int end);
void Run(const MakeIntensity& launch, int begin, int end);
void Run(const DifferentiateSurface& launch, int begin, int end);
void Run(const FindMissingLeaves& launch, int begin, int end);
void Run(const IntegrateVoxels& launch, int begin, int end);
void Run(const FindFarthest& launch, int begin, int end);
void Run(const SelectLeaves& launch, int begin, int end);
void Run(const FindNegativeMasks& launch, int begin, int end);
void Run(const CastRays& launch, int begin, int end);
AlignmentSums Sum(const AlignPixels& launch, int begin, int end);

// The rows of a launch, which are one or more of an image or else leaves, and the pixels or voxels
// in each.
struct Shape {
  int rows = 0;
  int row_size = 0;
};

template <typename T>
Shape ShapeOf(const ImageRef<T>& image) {
  return {image.height, image.width};
}
inline Shape ShapeOf(const FilterDepth& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const HalveDepth& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const HalveColor& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const WarpPixels& launch) { return ShapeOf(launch.depth); }
inline Shape ShapeOf(const HalveIntensity& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const MeasureIncidence& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const PackPixels& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const MakeIntensity& launch) { return ShapeOf(launch.out); }
inline Shape ShapeOf(const DifferentiateSurface& launch) { return ShapeOf(launch.surface.depth); }
inline Shape ShapeOf(const FindMissingLeaves& launch) { return ShapeOf(launch.depth); }
inline Shape ShapeOf(const IntegrateVoxels& k) {
  return {CountOf(k, k.size()) / kLeafVoxels, kLeafVoxels};
}
inline Shape ShapeOf(const FindFarthest& k) {
  return {k.out.height, k.kBlockSide * k.readings.width};
}
inline Shape ShapeOf(const SelectLeaves& k) { return {k.size(), kLeafSide}; }
inline Shape ShapeOf(const FindNegativeMasks& k) { return {CountOf(k, k.size()), kLeafVoxels}; }
inline Shape ShapeOf(const CastRays& k) { return {(k.depth.height + 1) / 2, 2 * k.depth.width}; }

}  // namespace voxhub::gpu::simd
