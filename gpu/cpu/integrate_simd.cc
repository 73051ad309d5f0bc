#include <algorithm>
#include <atomic>
#include <span>

#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/bits.h"
#include "gpu/kernels/integrate.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/integrate_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/grid-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

HWY_INLINE Floats IncidenceOf(Ints reading) {
  return ToFloats(reading & I(kIncidenceBits)) * F(1.0f / 255);
}
HWY_INLINE Floats DepthOf(Ints reading) {
  return hn::BitCast(kFloats, reading & I(static_cast<int>(kDepthBits)));
}
HWY_INLINE Floats StaticProbabilityOf(Ints reading) {
  return hn::NegMulAdd(ToFloats(reading & I(kDynamicBits)), F(1 / kDynamicUnits), F(1));
}

HWY_INLINE Floats TruncationVoxels(const DepthNoise& noise, Floats z, Floats incidence,
                                   float voxels_per_m) {
  return hn::Min(hn::Max(F(kTruncationSigmas * voxels_per_m) * SigmaM(noise, z) * incidence,
                         F(kMinTruncationVoxels)),
                 F(kMaxTruncationVoxels));
}

void FindFarthestRows(const FindFarthest k, int begin, int end) {
  constexpr int kSide = FindFarthest::kBlockSide;
  constexpr int kSpan = std::max(kSide, kLanes);
  for (int row = begin; row < end; ++row) {
    for (int left = 0; left < k.readings.width; left += kSpan) {
      float columns_m[kSpan];
      for (int x = 0; x < kSpan; x += kLanes) {
        Floats farthest_m = F(0);
        for (int y = row * kSide; y < std::min((row + 1) * kSide, k.readings.height); ++y) {
          const Ints reading = Load(k.readings(left + x, y));
          const Floats z = DepthOf(reading);
          const Floats incidence = IncidenceOf(reading);
          const Floats reach_voxels =
              TruncationVoxels(k.noise, z, incidence, 1 / k.voxel_size_m) / incidence;
          farthest_m =
              hn::Max(farthest_m, Where(z > F(0), hn::MulAdd(reach_voxels, F(k.voxel_size_m), z)));
        }
        Store(farthest_m, columns_m[x]);
      }
      // A block beyond the last gets the zero that is there already.
      for (int x = 0; x < kSpan; x += kSide)
        k.out((left + x) / kSide, row) = std::ranges::max(std::span(columns_m + x, kSide));
    }
  }
}

// The leaves from `slot` on that may be in view, a bit for each. Most of a submap is not.
HWY_INLINE uint32_t MayBeInView(const SelectLeaves& k, int slot) {
  // From a leaf's first voxel to its centre, and a little more than from there to its corners.
  constexpr float kHalfSide = (kLeafSide - 1) / 2.0f;
  const float radius_m = 0.9f * kLeafSide * k.grid.voxel_size_m;
  const Ints keys = Load(reinterpret_cast<const uint32_t&>(k.grid.keys[slot]));
  const Floats3 leaf = Unpack<9>(keys);
  const Floats3 index =
      Floats3{leaf.z, leaf.y, leaf.x} * F(kLeafSide) + F(Float3{kHalfSide, kHalfSide, kHalfSide});
  const Floats3 centre = Linear(k.camera_T_index, index) + F(k.camera_T_index.translation);
  const Float3 low = k.camera.Ray(-1, -1);
  const Float3 high =
      k.camera.Ray(static_cast<float>(k.camera.width), static_cast<float>(k.camera.height));
  const auto inside = [&](Float3 inward)
                          HWY_ATTR { return Dot(F(inward), centre) > F(-radius_m * Norm(inward)); };
  return BitsOf(All(inside({1, 0, -low.x}), inside({-1, 0, high.x}), inside({0, 1, -low.y}),
                    inside({0, -1, high.y})));
}

// Appends in batches: cores that take turns at the list's count spend their time passing it around.
void SelectLeavesRows(const SelectLeaves k, int begin, int end) {
  constexpr int kBatch = 512;
  for (int first = begin; first < end; first += kBatch) {
    const int last = std::min(first + kBatch, end);
    int32_t slots[kBatch];
    int count = 0;
    for (int slot = first + 1; slot <= last; slot += kLanes) {
      uint32_t lanes =
          slot + kLanes - 1 <= last ? MayBeInView(k, slot) : (1u << (last - slot + 1)) - 1;
      for (; lanes != 0; lanes &= lanes - 1) {
        slots[count] = slot + LowestBit(lanes);
        count += static_cast<int>(MayChange(k, slots[count]));
      }
    }
    std::copy_n(slots, count, &k.slots.items[std::atomic_ref(k.slots.count[0]).fetch_add(count)]);
  }
}

// Nearly every pixel has its leaves already. Vectors find the few that do not, for the scalar code.
void FindMissingLeavesRows(const FindMissingLeaves k, int begin, int end) {
  const Floats3 rounding_origin = F(k.index_T_camera.translation + Float3{0.5f, 0.5f, 0.5f});
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.depth.width; x += kLanes) {
      const Floats z = Load(k.depth(x, y));
      const Mask in_band = All(z > F(k.band.near_m), z <= F(k.band.far_m));
      if (None(in_band)) continue;
      const Floats incidence = Select(in_band, IncidenceOf(Load(k.incidence(x, y))), F(1));
      const Floats reach_voxels =
          TruncationVoxels(k.noise, z, incidence, 1 / k.grid.voxel_size_m) / incidence;
      const Floats steps = Where(
          in_band, hn::Min(hn::Floor(reach_voxels * F(0.5f)) + F(1), F(k.kMaxLeavesPerPixel - 1)));
      const Floats3 ray =
          Linear(k.index_T_camera, RayOf(k.camera, Counting(x), F(static_cast<float>(y))));
      const Floats reach_m = reach_voxels * F(k.grid.voxel_size_m);
      const Floats step_m = Where(in_band, F(2) * reach_m / steps);

      Mask lacking = hn::FirstN(kFloats, 0);
      for (Floats i = F(0); !None(i <= steps); i += F(1)) {
        const Voxels voxels = VoxelsAt(k.grid, rounding_origin + ray * (z - reach_m + step_m * i));
        lacking = hn::Or(lacking, All(in_band, i <= steps, IsZero(voxels.slot)));
      }
      for (uint32_t lanes = BitsOf(lacking); lanes != 0; lanes &= lanes - 1) {
        gpu::RunWorkItem(k, y * k.depth.width + x + LowestBit(lanes));
      }
    }
  }
}

// Some vectors of a leaf, by their first voxel. Adding has no branch, which no predictor could
// learn.
struct VectorList {
  HWY_INLINE void AddIfAny(Mask lanes, int offset) {
    offsets[count] = offset;
    count += static_cast<int>(!None(lanes));
  }
  uint16_t offsets[kLeafVoxels / kLanes];
  int count = 0;
};

// A leaf is fused in three passes, each over the vectors that the one before found to need it.
struct LeafWork {
  HWY_ALIGN uint32_t pixel[kLeafVoxels];
  HWY_ALIGN uint32_t reading[kLeafVoxels];
  HWY_ALIGN float distance[kLeafVoxels];
  HWY_ALIGN float color_rate[kLeafVoxels];  // 0 where the colour stays.
};

// Homogeneous pixel coordinates, which are linear in the index.
HWY_INLINE Floats3 Homogeneous(const Camera& camera, Float3 p) {
  return F(Float3{camera.fx * p.x + (camera.cx + 0.5f) * p.z,
                  camera.fy * p.y + (camera.cy + 0.5f) * p.z, p.z});
}

// How those change within any leaf.
struct LeafSteps {
  Floats3 per_x;
  Floats3 per_y;
  Floats3 per_z;
  Floats3 to_column;  // From a vector's first voxel to that of each lane.
};

HWY_INLINE LeafSteps StepsOf(const IntegrateVoxels& k) {
  const Transform& t = k.camera_T_index;
  const Floats3 per_z = Homogeneous(k.camera, {t.x.z, t.y.z, t.z.z});
  return {Homogeneous(k.camera, {t.x.x, t.y.x, t.z.x}),
          Homogeneous(k.camera, {t.x.y, t.y.y, t.z.y}), per_z, per_z * ColumnInBlock(0)};
}

HWY_INLINE VectorList Project(const IntegrateVoxels& k, const LeafSteps& steps, LeafKey key,
                              const uint32_t* voxels, LeafWork& work) {
  const Camera& camera = k.camera;
  const auto& [per_x, per_y, per_z, to_column] = steps;
  const Float3 corner = k.camera_T_index * ToFloat(FirstVoxel(key));
  Floats3 origin = Homogeneous(camera, corner) + to_column;
  for (int z = 0; z < kLeafSide; z += kColumns, origin = origin + per_z * F(kColumns)) {
    Floats3 slab = origin;
    for (int x = 0; x < kLeafSide; ++x, slab = slab + per_x) {
      Floats3 p = slab + per_y * RowInBlock();
      for (int y = 0; y < kLeafSide; y += kRows) {
        const int offset = LeafOffset({x, y, z});
        // A pool is far larger than the caches, and this loop has time to wait for it.
        __builtin_prefetch(voxels + offset);
        // What is out of view lands on the zeros around the image.
        const Floats inverse_z = F(1) / p.z;
        const Floats u =
            hn::Min(hn::Max(hn::MulAdd(p.x, inverse_z, F(1)), F(0)), F(camera.width + 1.0f));
        const Floats v =
            hn::Min(hn::Max(hn::MulAdd(p.y, inverse_z, F(1)), F(0)), F(camera.height + 1.0f));
        Store(PixelOffset(p.z > F(kMinDepthM), u, v, k.readings.stride), work.pixel[offset]);
        Store(p.z, work.distance[offset]);
        for (int row = 0; row < kRows; ++row) p = p + per_y;
      }
    }
  }
  // A loop of its own keeps many gathers in flight.
  for (int offset = 0; offset < kLeafVoxels; offset += kLanes) {
    Store(Gather(k.readings(-1, -1), &work.pixel[offset]), work.reading[offset]);
  }
  const float voxels_per_m = 1 / k.grid.voxel_size_m;
  // No reading that reaches the leaf from the front has a wider band than one just behind it.
  const float deepest = gpu::TruncationVoxels(
      k.noise, corner.z + 2 * kLeafSide * k.grid.voxel_size_m, 1, voxels_per_m);
  VectorList reached;
  for (int offset = 0; offset < kLeafVoxels; offset += kLanes) {
    const Ints reading = Load(work.reading[offset]);
    const Floats z = DepthOf(reading);
    const Floats distance =
        (z - Load(work.distance[offset])) * IncidenceOf(reading) * F(voxels_per_m);
    Store(distance, work.distance[offset]);
    reached.AddIfAny(All(z > F(0), distance > F(-deepest)), offset);
  }
  return reached;
}

// Returns whether any voxel changed.
HWY_INLINE bool Average(const IntegrateVoxels& k, float place_weight, const VectorList& vectors,
                        LeafWork& work, uint32_t* voxels, uint32_t* colors, VectorList& painted) {
  const Floats weight_at_1m = F(kWeightAtFarEnd * k.band.far_m * k.band.far_m);
  Mask changed = hn::FirstN(kFloats, 0);
  for (int i = 0; i < vectors.count; ++i) {
    const int offset = vectors.offsets[i];
    const Ints reading = Load(work.reading[offset]);
    const Floats z = DepthOf(reading);
    const Floats incidence = IncidenceOf(reading);
    const Floats distance = Load(work.distance[offset]);
    const Floats truncation = TruncationVoxels(k.noise, z, incidence, 1 / k.grid.voxel_size_m);
    const Floats depth_in_band = distance / truncation;
    const Mask reached = All(z > F(0), depth_in_band > Select(z > F(k.band.far_m), F(1), F(-1)));
    const Mask in_band = z > F(k.band.near_m);
    changed = hn::Or(changed, reached);

    const Floats fade = hn::Min(hn::MulAdd(F(2), depth_in_band, F(2)), F(1));
    const Floats by_depth = hn::Min(weight_at_1m / (z * z), F(kMaxReadingWeight));
    const Floats weight = hn::Floor(by_depth * F(place_weight) * incidence * incidence * fade *
                                    StaticProbabilityOf(reading)) +
                          F(1);
    const Ints voxel = Load(voxels[offset]);
    const Floats total = ToFloats(voxel & I(0xffff)) + weight;
    const Floats rate = weight / total;
    const Floats units = Lerp(ToFloats(hn::ShiftRight<16>(voxel)),
                              hn::Min(distance, truncation) * F(kDistanceUnitsPerVoxel), rate);
    const Ints integrated =
        hn::ShiftLeft<16>(Truncate(hn::Round(units))) | Truncate(hn::Min(total, F(kMaxWeight)));
    Store(Select(reached, Where(in_band, integrated), voxel), voxels[offset]);
    if (k.band.near_m > 0) {
      Store(Select(hn::AndNot(in_band, reached), I(0), Load(colors[offset])), colors[offset]);
    }
    const Mask paints = All(reached, in_band, hn::Abs(depth_in_band) < F(kPaintedShare));
    Store(Where(paints, hn::Max(rate, F(kMinColorRate))), work.color_rate[offset]);
    // For Paint. The voxels are at hand, and spare a branch.
    __builtin_prefetch(None(paints) ? voxels : &colors[offset]);
    painted.AddIfAny(paints, offset);
  }
  return !None(changed);
}

HWY_INLINE void Paint(const IntegrateVoxels& k, const VectorList& vectors, LeafWork& work,
                      uint32_t* colors) {
  for (int i = 0; i < vectors.count; ++i) {
    const int offset = vectors.offsets[i];
    Store(Gather(k.packed_colors(-1, -1), &work.pixel[offset]), work.pixel[offset]);
  }
  for (int i = 0; i < vectors.count; ++i) {
    const int offset = vectors.offsets[i];
    const Ints packed_color = Load(work.pixel[offset]);
    const Floats rate = Load(work.color_rate[offset]);
    const Ints color = Load(colors[offset]);
    const Floats3 old_color = Unpack<10>(color);
    const Ints blended =
        I(kHasColorBit) | Pack<10>(old_color + (Unpack<8>(packed_color) * F(4) - old_color) *
                                                   Select(IsZero(color), F(1), rate));
    Store(Select(hn::AndNot(IsZero(packed_color), rate > F(0)), blended, color), colors[offset]);
  }
}

HWY_INLINE uint32_t NegativeLanes(Ints v) { return BitsOf(hn::RebindMask(kFloats, v < I(0))); }

HWY_INLINE uint32_t NegativeMaskOf(const uint32_t* voxels) {
  constexpr int kSlabVoxels = kLeafSide * kLeafSide;
  uint32_t negative_mask = 0;
  // The sign bits, joined over each slab of one x, and over all slabs.
  Ints across[kSlabVoxels / kLanes];
  for (Ints& signs : across) signs = I(0);
  for (int x = 0; x < kLeafSide; ++x) {
    Ints within = I(0);
    for (int i = 0; i < kSlabVoxels; i += kLanes) {
      const Ints signs = Load(voxels[x * kSlabVoxels + i]);
      within |= signs;
      across[i / kLanes] |= signs;
    }
    negative_mask |= static_cast<uint32_t>(NegativeLanes(within) != 0) << x;
  }
  uint64_t rows = 0;
  for (int i = 0; i < kSlabVoxels; i += kLanes)
    rows |= uint64_t{NegativeLanes(across[i / kLanes])} << i;
  for (int y = 0; y < kLeafSide; ++y, rows >>= kLeafSide) {
    const auto row = static_cast<uint32_t>(rows & 255);
    negative_mask |= static_cast<uint32_t>(row != 0) << (8 + y) | row << 16;
  }
  return negative_mask;
}

void FindNegativeMasksRows(const FindNegativeMasks k, int begin, int end) {
  for (int i = begin; i < end; ++i) {
    const std::ptrdiff_t slot = k.leaves.slots[i];
    k.grid.negative_mask[slot] = NegativeMaskOf(&k.grid.voxels[slot * kLeafVoxels]);
  }
}

void IntegrateVoxelsRows(const IntegrateVoxels k, int begin, int end) {
  const LeafSteps steps = StepsOf(k);
  LeafWork work;
  for (int i = begin; i < end; ++i) {
    const std::ptrdiff_t slot = k.leaves.slots[i];
    uint32_t* voxels = &k.grid.voxels[slot * kLeafVoxels];
    uint32_t* colors = &k.grid.colors[slot * kLeafVoxels];
    VectorList painted;
    if (!Average(k, PlaceWeight(k, k.grid.keys[slot]),
                 Project(k, steps, k.grid.keys[slot], voxels, work), work, voxels, colors, painted))
      continue;
    Paint(k, painted, work, colors);
    k.grid.revisions[slot] = k.revision;
    k.grid.negative_mask[slot] |= NegativeMaskOf(voxels);
  }
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace voxhub::gpu::simd {

HWY_EXPORT(FindFarthestRows);
void Run(const FindFarthest& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(FindFarthestRows)(launch, begin, end);
}

HWY_EXPORT(SelectLeavesRows);
void Run(const SelectLeaves& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(SelectLeavesRows)(launch, begin, end);
}

HWY_EXPORT(FindNegativeMasksRows);
void Run(const FindNegativeMasks& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(FindNegativeMasksRows)(launch, begin, end);
}

HWY_EXPORT(FindMissingLeavesRows);
void Run(const FindMissingLeaves& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(FindMissingLeavesRows)(launch, begin, end);
}

HWY_EXPORT(IntegrateVoxelsRows);
void Run(const IntegrateVoxels& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(IntegrateVoxelsRows)(launch, begin, end);
}

}  // namespace voxhub::gpu::simd
#endif
