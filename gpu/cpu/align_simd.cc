#include <span>

#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/align.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/align_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/gather-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

// A pixel and its four neighbours.
struct Cross5 {
  HWY_INLINE Mask Full() const {
    return hn::Min(hn::Min(hn::Min(left, right), hn::Min(up, down)), centre) > F(0);
  }
  Floats centre;
  Floats left;
  Floats right;
  Floats up;
  Floats down;
};

HWY_INLINE Cross5 LoadCross(const ImageRef<float>& image, int x, int y) {
  return {Load(image(x, y)), Load(image(x - 1, y)), Load(image(x + 1, y)), Load(image(x, y - 1)),
          Load(image(x, y + 1))};
}

void DifferentiateSurfaceRows(const DifferentiateSurface k, int begin, int end) {
  const SurfaceRef& s = k.surface;
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < s.depth.width; x += kLanes) {
      const Cross5 z = LoadCross(s.depth, x, y);
      const Cross5 w = {F(1) / z.centre, F(1) / z.left, F(1) / z.right, F(1) / z.up, F(1) / z.down};
      const Floats bend = hn::Max(hn::Abs(w.left + w.right - F(2) * w.centre),
                                  hn::Abs(w.up + w.down - F(2) * w.centre));
      const Mask smooth =
          All(z.Full(), bend < w.centre * F(kMaxBend + kMaxSlopeChange / s.camera.fx));
      const Floats3 plane = PlaneThrough(s.camera, x, y, w.centre, (w.right - w.left) * F(0.5f),
                                         (w.down - w.up) * F(0.5f));
      const Floats3 normal = Where(smooth, plane * (F(-1) / hn::Sqrt(Dot(plane, plane))));
      Store(normal.x, s.normal_x(x, y));
      Store(normal.y, s.normal_y(x, y));
      Store(normal.z, s.normal_z(x, y));

      const Cross5 light = LoadCross(s.intensity, x, y);
      const Mask shaded = All(smooth, light.Full());
      Store(Where(shaded, (light.right - light.left) * F(0.5f)), s.gradient_u(x, y));
      Store(Where(shaded, (light.down - light.up) * F(0.5f)), s.gradient_v(x, y));
    }
  }
}

// Some numbers for each of up to 8 pixels: those of geometry, and beside them those of colour. With
// AVX-512 one vector has both, so that it adds in the order of AVX2, and gives the same map.
template <int kCount>
struct Columns {
  HWY_ALIGN float values[kCount][2 * kColumns];
};

// A residual and its Jacobian, both scaled by the root of their weight: seven numbers whose outer
// product with themselves is the Hessian, the gradient and the cost, in the order of the sums. Then
// tallies, which are only added up.
constexpr int kWhitened = 7;
constexpr int kTallies = 2;
using Terms = Columns<kWhitened + kTallies>;
using Totals = Columns<AlignmentSums::kPartSize + kTallies>;

// Of the kRows Terms that a vector of pixels has, the places of one kind.
struct TermsOut {
  HWY_INLINE void Put(int i, Floats v) const {
    StoreRows(v, terms->values[i][kind * kColumns], sizeof(Terms) / sizeof(float));
  }
  Terms* terms;
  int kind;
};

HWY_INLINE void Whiten(Mask valid, Floats residual, Floats sigma, Floats share,
                       const Floats3& direction, const Floats3& point, TermsOut out) {
  const Floats variance =
      hn::MulAdd(residual * residual, F(1 / (kCauchySigmas * kCauchySigmas)), sigma * sigma);
  const Floats scale = Where(valid, hn::Sqrt(share / variance));
  const Floats3 force = direction * scale;
  const Floats3 moment = Cross(point, force);
  int i = 0;
  for (const Floats v : {force.x, force.y, force.z, moment.x, moment.y, moment.z, residual * scale})
    out.Put(i++, v);
}

// Adds some rows of the outer products, from a lane on. Half the sums at a time fit into registers.
template <int kFirstRow, int kEndRow>
HWY_INLINE void AddRows(std::span<const Terms> all, int lane, Totals& totals) {
  constexpr int kFirst = kFirstRow * (kFirstRow + 1) / 2;
  constexpr int kCount = kEndRow * (kEndRow + 1) / 2 - kFirst;
  Floats held[kCount];
  HWY_UNROLL(16)
  for (int i = 0; i < kCount; ++i) held[i] = Load(totals.values[kFirst + i][lane]);
  for (const Terms& terms : all) {
    Floats* sum = held;
    HWY_UNROLL(7)
    for (int i = kFirstRow; i < kEndRow; ++i) {
      HWY_UNROLL(7)
      for (int j = 0; j <= i; ++j, ++sum)
        *sum = hn::MulAdd(Load(terms.values[i][lane]), Load(terms.values[j][lane]), *sum);
    }
  }
  HWY_UNROLL(16)
  for (int i = 0; i < kCount; ++i) Store(held[i], totals.values[kFirst + i][lane]);
}

HWY_INLINE void Add(std::span<const Terms> all, Totals& totals) {
  for (int lane = 0; lane < 2 * kColumns; lane += kLanes) {
    AddRows<0, 5>(all, lane, totals);
    AddRows<5, kWhitened>(all, lane, totals);
    for (int i = 0; i < kTallies; ++i) {
      float& total = totals.values[AlignmentSums::kPartSize + i][lane];
      Floats sum = Load(total);
      for (const Terms& terms : all) sum += Load(terms.values[kWhitened + i][lane]);
      Store(sum, total);
    }
  }
}

HWY_INLINE AlignmentSums SumsOf(const Totals& totals) {
  const auto sum = [&totals](int i, int kind) HWY_ATTR {
    const hn::CappedTag<float, kColumns> half;
    return hn::GetLane(hn::SumOfLanes(half, hn::LoadU(half, &totals.values[i][kind * kColumns])));
  };
  AlignmentSums sums;
  for (int i = 0; i < AlignmentSums::kPartSize; ++i) {
    sums.values[AlignmentSums::kGeometry + i] = sum(i, 0);
    sums.values[AlignmentSums::kColor + i] = sum(i, 1);
  }
  sums.values[AlignmentSums::kOverlap] = sum(AlignmentSums::kPartSize, 0);
  sums.values[AlignmentSums::kInliers] = sum(AlignmentSums::kPartSize + 1, 0);
  sums.values[AlignmentSums::kModelLight] = sum(AlignmentSums::kPartSize, 1);
  sums.values[AlignmentSums::kFrameLight] = sum(AlignmentSums::kPartSize + 1, 1);
  return sums;
}

// Some pixels of the model, and what they fall on in the frame.
struct Pairs {
  Floats3 normal;
  Floats3 expected;
  Floats inverse_z;
  Floats u;
  Floats v;
  Mask visible;
  HWY_ALIGN uint32_t nearest[kLanes];
  HWY_ALIGN uint32_t corner[kLanes];
  Floats z;
  Floats seen;  // 0 without colour.
  Floats static_probability;
  Ints packed_normal;
  int x;
};

// Returns whether any of them is in view.
HWY_INLINE bool Project(const AlignPixels& k, int x, int y, Pairs& p) {
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  p.x = x;
  p.normal = Linear(k.frame_T_model, {Load(model.normal_x(x, y)), Load(model.normal_y(x, y)),
                                      Load(model.normal_z(x, y))});
  const Floats3 ray = RayOf(camera, Counting(x), F(static_cast<float>(y)));
  p.expected =
      Linear(k.frame_T_model, ray) * Load(model.depth(x, y)) + F(k.frame_T_model.translation);
  // Masked lanes stay finite, so that a zero weight silences them.
  p.inverse_z = F(1) / hn::Max(p.expected.z, F(kMinDepthM));
  p.u = hn::MulAdd(F(camera.fx) * p.expected.x, p.inverse_z, F(camera.cx));
  p.v = hn::MulAdd(F(camera.fy) * p.expected.y, p.inverse_z, F(camera.cy));
  p.visible = All(Dot(p.normal, p.expected) < F(0), p.expected.z > F(kMinDepthM),
                  Within(p.u, p.v, camera.width - 1, camera.height - 1));
  Store(PixelOffset(p.visible, p.u + F(0.5f), p.v + F(0.5f), k.depth.stride), p.nearest[0]);
  Store(PixelOffset(p.visible, p.u, p.v, k.intensity.stride), p.corner[0]);
  return !None(p.visible);
}

HWY_INLINE void ReadFrame(const AlignPixels& k, Pairs& p) {
  p.z = Gather(k.depth(0, 0), p.nearest);
  const auto [a, b] = GatherTwo(k.intensity(0, 0), p.corner);
  const auto [c, d] = GatherTwo(k.intensity(0, 1), p.corner);
  const Floats right = p.u - hn::Floor(p.u);
  p.seen = Where(hn::Min(hn::Min(a, b), hn::Min(c, d)) > F(0),
                 Lerp(Lerp(a, b, right), Lerp(c, d, right), p.v - hn::Floor(p.v)));
  const auto cell = [&k](Floats pixel)
                        HWY_ATTR { return hn::Floor(pixel + F(0.5f)) * F(k.normals_per_pixel); };
  // The normals and the static probability have the same cells.
  Store(PixelOffset(p.visible, cell(p.u), cell(p.v), k.normals.stride), p.nearest[0]);
  p.packed_normal = Gather(k.normals(0, 0), p.nearest);
  const ImageRef<float>& cells = k.static_probability.cells;
  p.static_probability = cells.width == 0 ? F(1) : Gather(cells(0, 0), p.nearest);
}

HWY_INLINE void Compare(const AlignPixels& k, const Pairs& p, int y, Terms* terms) {
  const TermsOut geometry{terms, 0};
  const TermsOut light{terms, 1};
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  const Mask overlap = All(p.visible, p.z > F(0));
  const Floats sigma = SigmaM(k.noise, p.z) + F(k.slack_m);
  const Floats inlier_m = F(kInlierSigmas) * sigma;
  const Floats3 other_normal = Unpack<8>(p.packed_normal) - F(Float3{1, 1, 1} * (kNormalUnits + 1));
  const Mask paired = All(overlap, hn::Abs(p.z - p.expected.z) < F(k.max_gap_m) + inlier_m,
                          hn::Or(IsZero(p.packed_normal),
                                 Dot(p.normal, other_normal) > F(kMinNormalCosine * kNormalUnits)));
  const Floats3 measured = RayOf(camera, hn::Floor(p.u + F(0.5f)), hn::Floor(p.v + F(0.5f))) * p.z;
  const Floats distance = Dot(p.normal, measured - p.expected);
  Whiten(paired, distance, sigma, p.static_probability, p.normal, measured, geometry);

  const Floats predicted = Load(model.intensity(p.x, y));
  const Mask lit = All(paired, hn::Min(p.seen, predicted) > F(0));
  const Floats along_x = Load(model.gradient_u(p.x, y)) * F(camera.fx) * p.inverse_z;
  const Floats along_y = Load(model.gradient_v(p.x, y)) * F(camera.fy) * p.inverse_z;
  const Floats along_z = hn::Neg(along_x * p.expected.x + along_y * p.expected.y) * p.inverse_z;
  Whiten(lit, predicted - F(k.gain) * p.seen, F(k.intensity_sigma), p.static_probability,
         {along_x, along_y, along_z}, p.expected, light);

  geometry.Put(kWhitened, Where(overlap, p.static_probability));
  geometry.Put(kWhitened + 1,
               Where(All(paired, hn::Abs(distance) < inlier_m), p.static_probability));
  light.Put(kWhitened, Where(lit, p.static_probability * predicted));
  light.Put(kWhitened + 1, Where(lit, p.static_probability * p.seen));
}

// One pixel is a long chain of dependent steps. Short loops let the chains of several overlap.
AlignmentSums AlignPixelsRows(const AlignPixels k, int begin, int end) {
  constexpr int kBatch = 20 / kRows;
  Pairs pairs[kBatch];
  Terms terms[kBatch * kRows];
  Totals totals{};
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.model.camera.width;) {
      int count = 0;
      for (int i = 0; i < kBatch && x < k.model.camera.width; ++i, x += kLanes) {
        count += static_cast<int>(Project(k, x, y, pairs[count]));
      }
      for (int i = 0; i < count; ++i) ReadFrame(k, pairs[i]);
      for (int i = 0; i < count; ++i) Compare(k, pairs[i], y, &terms[i * kRows]);
      Add(std::span(terms).first(count * kRows), totals);
    }
  }
  return SumsOf(totals);
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace voxhub::gpu::simd {

HWY_EXPORT(DifferentiateSurfaceRows);
void Run(const DifferentiateSurface& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(DifferentiateSurfaceRows)(launch, begin, end);
}

HWY_EXPORT(AlignPixelsRows);
AlignmentSums Sum(const AlignPixels& launch, int begin, int end) {
  return HWY_DYNAMIC_DISPATCH(AlignPixelsRows)(launch, begin, end);
}

}  // namespace voxhub::gpu::simd
#endif
