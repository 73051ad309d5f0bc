#include <algorithm>

#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/raycast.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/raycast_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/grid-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

// Neighbouring rays, all of one block of the bounds.
struct Packet {
  Floats3 direction;
  Floats depth_per_voxel;
  Floats z;
  Floats limit_m;  // 0 in the lanes that have a hit.
  Floats far_m;    // Of the stretch.
  Floats previous;
  Floats step;
  Floats rough_m;
  uint64_t slices;  // Those still to come.
  int x;
};

// Returns whether any lane has a stretch left.
HWY_INLINE bool StartStretch(const RayBoundsRef& bounds, Packet& p) {
  if (p.slices == 0) return false;
  const Stretch stretch = TakeStretch(bounds, p.slices);
  p.z = F(stretch.near_m);
  p.far_m = hn::Min(F(stretch.far_m), p.limit_m);
  p.previous = F(0);
  return !None(p.z < p.far_m);
}

// One step of March. Returns whether any lane goes on.
HWY_INLINE bool Advance(const GridRef& grid, const Floats3& rounding_origin, Packet& p) {
  const Voxels nearest = VoxelsAt(grid, rounding_origin + p.direction * p.z);
  const Ints voxel = Gather(grid.voxels[0], hn::ShiftLeft<9>(nearest.slot) | nearest.offset);
  const Floats distance = ToFloats(hn::ShiftRight<16>(voxel)) * F(1 / kDistanceUnitsPerVoxel);

  const Mask crossed =
      hn::AndNot(IsZero(voxel), All(p.z<p.far_m, distance <= F(0), p.previous> F(0)));
  p.rough_m = Select(crossed, p.z + p.step * distance / (p.previous - distance), p.rough_m);
  p.far_m = hn::IfThenZeroElse(crossed, p.far_m);
  p.limit_m = hn::IfThenZeroElse(crossed, p.limit_m);
  p.previous = distance;
  p.step = Select(distance > F(0), distance + F(1), F(kBlindStepVoxels)) * p.depth_per_voxel;
  p.z += Where(p.z < p.far_m, p.step);
  return !None(p.z < p.far_m);
}

// The cells that the rays of a packet are in.
struct Cells {
  Floats3 fraction;
  Ints address[8];  // Of each corner.
};

HWY_INLINE void FindCells(const GridRef& grid, const Floats3& point, Cells& cells) {
  const Ints x = Truncate(point.x);
  const Ints y = Truncate(point.y);
  const Ints z = Truncate(point.z);
  cells.fraction = point - Floats3{ToFloats(x), ToFloats(y), ToFloats(z)};
  const AxisOffsets ox[] = {OffsetsOf<2>(x), OffsetsOf<2>(x + I(1))};
  const AxisOffsets oy[] = {OffsetsOf<1>(y), OffsetsOf<1>(y + I(1))};
  const AxisOffsets oz[] = {OffsetsOf<0>(z), OffsetsOf<0>(z + I(1))};
  const Ints low_top = ox[0].top | oy[0].top | oz[0].top;
  const Ints low_node = hn::ShiftLeft<12>(LookUp(grid.top, low_top));
  const bool one_node = hn::AllTrue(kInts, low_top == (ox[1].top | oy[1].top | oz[1].top));
  // Along an axis where no cell spans two leaves, the far corners share the near ones' leaf.
  const auto spans = [](const AxisOffsets(&o)[2]) {
    return hn::AllTrue(kInts, o[0].node == o[1].node) ? 0 : 1;
  };
  const int spanned = spans(ox) | spans(oy) << 1 | spans(oz) << 2;
  Ints first_voxel[8];
  for (int corner = 0;; corner = (corner - spanned) & spanned) {
    const AxisOffsets& a = ox[corner & 1];
    const AxisOffsets& b = oy[corner >> 1 & 1];
    const AxisOffsets& c = oz[corner >> 2];
    const Ints node =
        one_node ? low_node : hn::ShiftLeft<12>(Gather(grid.top[0], a.top | b.top | c.top));
    first_voxel[corner] = hn::ShiftLeft<9>(Gather(grid.nodes[0], node | a.node | b.node | c.node));
    if (corner == spanned) break;
  }
  HWY_UNROLL(8)
  for (int corner = 0; corner < 8; ++corner) {
    cells.address[corner] = first_voxel[corner & spanned] | ox[corner & 1].leaf |
                            oy[corner >> 1 & 1].leaf | oz[corner >> 2].leaf;
  }
}

HWY_INLINE Ints BlendColors(const GridRef& grid, const Cells& cells) {
  const Floats3 shares[] = {F(Float3{1, 1, 1}) - cells.fraction, cells.fraction};
  Floats3 color = F(Float3{});
  Floats colored = F(0);
  HWY_UNROLL(8)
  for (int corner = 0; corner < 8; ++corner) {
    const Ints word = Gather(grid.colors[0], cells.address[corner]);
    const Floats share = shares[corner & 1].x * shares[corner >> 1 & 1].y * shares[corner >> 2].z;
    color = color + Unpack<10>(word) * share;
    colored += hn::IfThenZeroElse(IsZero(word), share);
  }
  return Where(colored > F(0), Pack<8>(color * (F(0.25f) / colored)) | I(kLowestBlueBit));
}

struct Hits {
  Floats depth_m;
  Floats weight;
};

// Leaves the cells that it read in `cells`.
Hits Refine(const GridRef& grid, const Floats3& origin, const Packet& p, Floats depth_m,
            Cells& cells) {
  FindCells(grid, origin + p.direction * depth_m, cells);
  const Floats3& f = cells.fraction;
  // The distances stay in their stored unit, which cancels in the Newton step.
  Floats d[8];
  Ints weight = I(0xffff);
  HWY_UNROLL(8)
  for (int corner = 0; corner < 8; ++corner) {
    const Ints voxel = Gather(grid.voxels[0], cells.address[corner]);
    d[corner] = ToFloats(hn::ShiftRight<16>(voxel));
    weight = hn::Min(weight, voxel & I(0xffff));
  }
  Floats slope[4];
  for (int i = 0; i < 4; ++i) {
    slope[i] = (d[2 * i + 1] - d[2 * i]) * p.direction.x;
    d[i] = Lerp(d[2 * i], d[2 * i + 1], f.x);
  }
  for (int i = 0; i < 2; ++i) {
    slope[i] =
        Lerp(slope[2 * i], slope[2 * i + 1], f.y) + (d[2 * i + 1] - d[2 * i]) * p.direction.y;
    d[i] = Lerp(d[2 * i], d[2 * i + 1], f.y);
  }
  const Floats descent = hn::Neg(Lerp(slope[0], slope[1], f.z) + (d[1] - d[0]) * p.direction.z);
  const Floats limit = F(kMaxNewtonStepVoxels) * p.depth_per_voxel;
  const Mask found = All(descent > F(0), depth_m > F(0));
  const Floats step = hn::Min(hn::Max(Lerp(d[0], d[1], f.z) / descent, hn::Neg(limit)), limit);
  return {depth_m + Where(found, step), Where(found, ToFloats(weight))};
}

HWY_INLINE void AddToView(const CastRays& k, const Floats3& origin, const Packet& p, int y) {
  Cells cells;
  Hits hit = Refine(k.grid, origin, p, p.rough_m, cells);
  const Mask unsettled = All(hit.weight > F(0), hn::Abs(hit.depth_m - p.rough_m) >
                                                    F(kSettledStepVoxels) * p.depth_per_voxel);
  if (!None(unsettled)) {
    hit = Refine(k.grid, origin, p, Select(unsettled, hit.depth_m, p.rough_m), cells);
  }
  const Floats known_m = LoadBlock(k.depth, p.x, y);
  const Floats confidence = LoadBlock(k.confidence, p.x, y);
  const Floats same_hit_m = F(kSameHitVoxels * k.grid.voxel_size_m);
  const Mask known = known_m > F(0);
  const Mask added = hn::AndNot(All(known, hit.depth_m > known_m + same_hit_m), hit.weight > F(0));
  const Floats mine = hit.weight * F(k.confidence_per_weight);
  const Floats theirs = Where(All(known, hit.depth_m > known_m - same_hit_m), confidence);
  StoreBlock(Select(added, Lerp(hit.depth_m, known_m, theirs / (mine + theirs)), known_m), k.depth,
             p.x, y);
  StoreBlock(Select(added, mine + theirs, confidence), k.confidence, p.x, y);
  StoreBlock(Select(All(added, mine > theirs), BlendColors(k.grid, cells),
                    LoadBlock(k.packed_colors, p.x, y)),
             k.packed_colors, p.x, y);
}

// StartStretch sets the rest.
HWY_INLINE void StartPacket(const CastRays& k, int x, int y, uint64_t slices, Packet& p) {
  const Floats known_m = LoadBlock(k.depth, x, y);
  const Floats u = ColumnInBlock(x);
  const Floats v = RowInBlock() + F(static_cast<float>(y));
  const Floats behind_known_m = known_m + F(2 * kSameHitVoxels * k.grid.voxel_size_m);
  const Floats3 direction = Linear(k.index_T_camera, RayOf(k.camera, u, v));
  p.direction = direction;
  p.depth_per_voxel = F(1) / hn::Sqrt(Dot(direction, direction));
  p.limit_m = Where(Within(u, v, k.depth.width, k.depth.height),
                    Select(known_m > F(0), behind_known_m, F(INFINITY)));
  p.step = p.rough_m = F(0);
  p.slices = slices;
  p.x = x;
}

// Has no branch on the outcome, which no predictor could learn. Returns the new count.
template <typename Predicate>
HWY_INLINE int KeepIf(Packet** list, int count, const Predicate& keep) {
  int kept = 0;
  for (int i = 0; i < count; ++i) {
    Packet* packet = list[kept] = list[i];
    kept += static_cast<int>(keep(*packet));
  }
  return kept;
}

// A step is a chain of three dependent loads. Packets take turns, so that their chains overlap.
void CastRaysRows(const CastRays k, int begin, int end) {
  constexpr int kBatch = 40;
  const Floats3 origin = F(k.index_T_camera.translation);
  const Floats3 rounding_origin = origin + F(Float3{0.5f, 0.5f, 0.5f});
  Packet packets[kBatch];
  Packet* marching[kBatch];
  for (int y = 2 * begin; y < std::min(2 * end, k.depth.height); y += kRows) {
    for (int x = 0; x < k.depth.width;) {
      int count = 0;
      for (; x < k.depth.width && count < kBatch; x += kColumns) {
        const uint64_t slices = k.bounds.slices(x / k.bounds.kBlockSide, y / k.bounds.kBlockSide);
        if (slices != 0) StartPacket(k, x, y, slices, packets[count++]);
      }
      // One stretch of every packet that has one left, and again.
      Packet* open[kBatch];
      for (int i = 0; i < count; ++i) open[i] = &packets[i];
      for (int open_count = count; open_count > 0;) {
        open_count = KeepIf(open, open_count, [&](Packet& p) { return StartStretch(k.bounds, p); });
        std::copy_n(open, open_count, marching);
        for (int left = open_count; left > 0;) {
          left = KeepIf(marching, left,
                        [&](Packet& p) HWY_ATTR { return Advance(k.grid, rounding_origin, p); });
        }
      }
      for (int i = 0; i < count; ++i) {
        if (!None(packets[i].rough_m > F(0))) AddToView(k, origin, packets[i], y);
      }
    }
  }
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace voxhub::gpu::simd {

HWY_EXPORT(CastRaysRows);
void Run(const CastRays& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(CastRaysRows)(launch, begin, end);
}

}  // namespace voxhub::gpu::simd
#endif
