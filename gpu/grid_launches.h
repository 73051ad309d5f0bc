// The arguments of the kernels that work on grids; see Launch in gpu/device.h. The frame "index"
// is that of a grid's voxel indices.
#pragma once

#include <array>
#include <cstdint>

#include "gpu/camera.h"
#include "gpu/device_ptr.h"
#include "gpu/grid_layout.h"
#include "gpu/sensor_model.h"

namespace voxhub::gpu {

// A list that many elements add to, in no fixed order. Its owner makes it large enough.
template <typename T>
struct ListRef {
  DevicePtr<T> items;
  DevicePtr<int32_t> count;
};

// These are the slots of some leaves. If a kernel has listed them, only the device has their count.
struct LeafList {
  DevicePtr<const int32_t> slots;
  int max_count = 0;
  DevicePtr<const int32_t> count;  // If it is null, there are `max_count`.
};

// Lists the leaves that the bands of a frame's readings cross and that the grid lacks.
struct FindMissingLeaves {
  static constexpr int kMaxLeavesPerPixel = 12;
  int size() const { return depth.size(); }
  GridRef grid;
  ImageRef<float> depth;
  ImageRef<uint32_t> incidence;
  Camera camera;
  Transform index_T_camera;
  DepthNoise noise;
  RangeInterval band;
  ListRef<LeafKey> missing;
};

struct TableEntry {
  int32_t offset = 0;
  int32_t value = 0;
};

struct WriteTableEntries {
  int size() const { return count; }
  DevicePtr<const TableEntry> entries;
  int count = 0;
  DevicePtr<int32_t> table;
};

// Lists the slots of the leaves that a frame may change.
struct SelectLeaves {
  int size() const { return grid.leaf_count; }
  GridRef grid;
  Camera camera;
  Transform camera_T_index;
  ImageRef<float> farthest;         // See FindFarthest,
  float farthest_voxel_size_m = 0;  // and what it was given.
  ListRef<int32_t> slots;
};

// Averages a frame into the voxels of some leaves.
struct IntegrateVoxels {
  static constexpr int kItemsPerLeaf = kLeafVoxels;
  int size() const { return leaves.max_count * kItemsPerLeaf; }
  GridRef grid;
  LeafList leaves;
  ImageRef<uint32_t> readings;
  ImageRef<uint32_t> packed_colors;
  Camera camera;
  Transform camera_T_index;
  DepthNoise noise;
  RangeInterval band;
  uint32_t revision = 0;
  float frame_weight = 1;
  // A reading loses this share of its weight for each unit of its ray's squared slope, since the
  // corners of an image are the least exact (Scona, equation 4.20).
  float radial_falloff = 0;
};

// This is a point of a surface, in a grid's indices.
struct Surfel {
  // It changes the voxels between these two: those around it, and two more each way along the axis
  // that is nearest to its normal.
  VOXHUB_PORTABLE Int3 LowestVoxel() const { return Truncate(position - Reach()); }
  VOXHUB_PORTABLE Int3 HighestVoxel() const {
    return Truncate(position + Reach() + Float3{1, 1, 1});
  }
  VOXHUB_PORTABLE Float3 Reach() const {
    const Float3 lean = {fabsf(normal.x), fabsf(normal.y), fabsf(normal.z)};
    if (lean.z >= lean.x && lean.z >= lean.y) return {0, 0, 2};
    return lean.x >= lean.y ? Float3{2, 0, 0} : Float3{0, 2, 0};
  }

  Float3 position;
  Float3 normal;              // It points into free space.
  uint32_t packed_color = 0;  // It is 0 if there is none.
};

// Averages the distances to the planes of surfels into the voxels around them. Leaf i takes those
// that `members` lists from `starts[i]` to before `starts[i + 1]`.
struct IntegrateSurfels {
  int size() const { return leaf_count; }
  GridRef grid;
  DevicePtr<const LeafKey> keys;
  int leaf_count = 0;
  DevicePtr<const int32_t> starts;
  DevicePtr<const int32_t> members;
  DevicePtr<const Surfel> surfels;
  uint32_t revision = 0;
};

// Sets the `negative_mask` words of some leaves to just what their voxels call for.
struct FindNegativeMasks {
  static constexpr int kItemsPerLeaf = 1;
  int size() const { return leaves.max_count; }
  GridRef grid;
  LeafList leaves;
};

// The space that a frame has surely seen through.
struct FreeRangeRef {
  Camera camera;
  Transform camera_T_index;
  ImageRef<float> range_m;  // How far, for each pixel.
};

// Lists the leaves that have voxels behind a surface within the free range of a frame.
struct FindSeenThroughLeaves {
  int size() const { return grid.leaf_count; }
  GridRef grid;
  FreeRangeRef free_range;
  ListRef<int32_t> slots;
  DevicePtr<int32_t> voxel_count;  // An estimate of those voxels is added to it.
};

// Takes weight from the surfaces of some leaves within that free range, and forgets those that have
// too little left.
struct DecayVoxels {
  static constexpr int kItemsPerLeaf = kLeafVoxels;
  int size() const { return leaves.max_count * kItemsPerLeaf; }
  GridRef grid;
  LeafList leaves;
  FreeRangeRef free_range;  // With an image of size 0, it is everywhere.
  float kept_share = 0;
  uint32_t revision = 0;
};

// For each block of pixels, a bit for each slice of depth in which its rays may meet a surface.
struct RayBoundsRef {
  static constexpr int kBlockSide = 8;
  static constexpr int kSlices = 64;
  ImageRef<uint64_t> slices;
  float near_m = 0;
  float slice_m = 0;
};

struct BoundRays {
  int size() const { return grid.leaf_count; }
  GridRef grid;
  Camera camera;
  Transform camera_T_index;
  RayBoundsRef bounds;
};

// Adds the surface of one grid to a view, which may hold those of others.
struct CastRays {
  int size() const { return depth.size(); }
  GridRef grid;
  Camera camera;
  Transform index_T_camera;
  RayBoundsRef bounds;
  float confidence_per_weight = 0;
  ImageRef<float> depth;
  ImageRef<uint32_t> packed_colors;
  ImageRef<float> confidence;
};

// Copies the leaves that changed after a revision, between two grids with the same slots.
struct CopyChangedLeaves {
  int size() const { return from.leaf_count; }
  GridRef from;
  GridRef to;
  uint32_t after_revision = 0;
};

// A grid as another one sees it.
struct PlacedGrid {
  GridRef grid;
  Transform index_T_other;
};

// Averages a grid of the same voxel size into some leaves of `to`.
struct MergeVoxels {
  int size() const { return slot_count * kLeafVoxels; }
  GridRef to;
  DevicePtr<const int32_t> slots;
  int slot_count = 0;
  Int3 shift;  // Added to the indices of `to` before they are taken into `from`.
  PlacedGrid from;
  bool fills_only = false;  // A voxel that has been seen then stays as it is.
};

// The triangles of one of the 256 sign patterns of a cell. Corner c is at (c & 1, c >> 1 & 1,
// c >> 2), and bit c of the pattern is set if it is behind the surface.
struct CubeCase {
  uint8_t triangle_count = 0;
  // For each vertex, the edge it lies on: its lower corner, plus 8 times its axis.
  uint8_t edges[15] = {};
};

struct MeshVertex {
  // This bit of the packed colour says that another vertex may be at the same place, on a leaf's
  // face or a voxel's centre.
  static constexpr uint32_t kSharedBit = 1u << 24;

  Float3 position;
  uint32_t packed_color = 0;
};

using Triangle = std::array<uint32_t, 3>;

// The cells whose lowest corner is in one of some leaves.
struct LeafCells {
  GridRef grid;
  DevicePtr<const int32_t> slots;
  int slot_count = 0;
  DevicePtr<const CubeCase> cases;
  // A cell is left out where one of these has the same surface.
  DevicePtr<const PlacedGrid> finer;
  int finer_count = 0;
};

struct MeshCounts {
  VOXHUB_PORTABLE MeshCounts operator+(const MeshCounts& other) const {
    return {vertices + other.vertices, triangles + other.triangles};
  }

  uint32_t vertices = 0;
  uint32_t triangles = 0;
};

struct CountTriangles {
  int size() const { return cells.slot_count; }
  LeafCells cells;
  DevicePtr<MeshCounts> counts;
};

// Replaces the counts of each leaf by the sums of those before it, and puts the totals behind them.
struct ScanMeshCounts {
  static int size() { return 1; }
  DevicePtr<MeshCounts> counts;
  int leaf_count = 0;
};

// Marching cubes. The triangles of a leaf share their vertices.
struct EmitTriangles {
  int size() const { return cells.slot_count; }
  LeafCells cells;
  DevicePtr<const MeshCounts> before;  // For each leaf, and once more for the end.
  Int3 shift;                          // Added to indices before they are scaled to metres.
  DevicePtr<MeshVertex> vertices;
  DevicePtr<Triangle> triangles;
};

}  // namespace voxhub::gpu
