// Look-ups in a grid, for vectors of voxels.
#if defined(VOXHUB_GPU_CPU_GRID_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef VOXHUB_GPU_CPU_GRID_INL_H_
#undef VOXHUB_GPU_CPU_GRID_INL_H_
#else
#define VOXHUB_GPU_CPU_GRID_INL_H_
#endif

#include "gpu/cpu/gather-inl.h"
#include "gpu/grid_layout.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

// One axis's part of the three offsets of gpu/grid_layout.h.
struct AxisOffsets {
  Ints top;
  Ints node;
  Ints leaf;
};

// `kPlace` is 2 for x, 1 for y and 0 for z.
template <int kPlace>
HWY_INLINE AxisOffsets OffsetsOf(Ints index) {
  return {hn::ShiftLeft<5 * kPlace>(hn::ShiftRight<7>(index) & I(31)),
          hn::ShiftLeft<4 * kPlace>(hn::ShiftRight<3>(index) & I(15)),
          hn::ShiftLeft<3 * kPlace>(index & I(7))};
}

// Neighbouring pixels mostly read the same entry, and a load is far cheaper than a gather.
HWY_INLINE Ints LookUp(DevicePtr<int32_t> table, Ints offset) {
  const int first = hn::GetLane(offset);
  return hn::AllTrue(kInts, offset == I(first)) ? I(table[first]) : Gather(table[0], offset);
}

struct Voxels {
  Ints slot;
  Ints offset;  // In the leaf.
};

// The voxels at `index`, rounded down.
HWY_INLINE Voxels VoxelsAt(const GridRef& grid, const Floats3& index) {
  const AxisOffsets x = OffsetsOf<2>(Truncate(index.x));
  const AxisOffsets y = OffsetsOf<1>(Truncate(index.y));
  const AxisOffsets z = OffsetsOf<0>(Truncate(index.z));
  const Ints node = LookUp(grid.top, x.top | y.top | z.top);
  return {Gather(grid.nodes[0], hn::ShiftLeft<12>(node) | x.node | y.node | z.node),
          x.leaf | y.leaf | z.leaf};
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
