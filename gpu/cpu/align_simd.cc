#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/align.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/align_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/pairs-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

HWY_INLINE Cross5 LoadCross(const ImageRef<float>& image, int x, int y) {
  return {Load(image(x, y)), Load(image(x - 1, y)), Load(image(x + 1, y)), Load(image(x, y - 1)),
          Load(image(x, y + 1))};
}

void DifferentiateSurfaceRows(const DifferentiateSurface k, int begin, int end) {
  const SurfaceRef& s = k.surface;
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < s.depth.width; x += kLanes) {
      const auto [normal, smooth] =
          NormalOf(s.camera, Counting(x), F(static_cast<float>(y)), LoadCross(s.depth, x, y));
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

// A residual and its Jacobian, both scaled by the root of their weight: seven numbers whose outer
// product with themselves is the Hessian, the gradient and the cost, in the order of the sums.
struct Whitened {
  Floats values[7];
};

HWY_INLINE void Whiten(Mask valid, Floats residual, Floats sigma, Floats share,
                       const Floats3& direction, const Floats3& point, Whitened& out) {
  const Floats variance =
      hn::MulAdd(residual * residual, F(1 / (kCauchySigmas * kCauchySigmas)), sigma * sigma);
  const Floats scale = Where(valid, hn::Sqrt(share / variance));
  const Floats3 force = direction * scale;
  const Floats3 moment = Cross(point, force);
  Floats* value = out.values;
  for (const Floats v : {force.x, force.y, force.z, moment.x, moment.y, moment.z}) *value++ = v;
  *value = residual * scale;
}

// Adds the outer products of some residuals to the sums of their kind. Half the sums at a time fit
// into registers.
template <int kFirstRow, int kEndRow>
HWY_INLINE void AddRows(const Whitened* residuals, int count, Floats* sums) {
  constexpr int kFirst = kFirstRow * (kFirstRow + 1) / 2;
  constexpr int kCount = kEndRow * (kEndRow + 1) / 2 - kFirst;
  Floats held[kCount];
  HWY_UNROLL(16)
  for (int i = 0; i < kCount; ++i) held[i] = sums[kFirst + i];
  for (const Whitened* r = residuals; r != residuals + count; ++r) {
    Floats* sum = held;
    HWY_UNROLL(7)
    for (int i = kFirstRow; i < kEndRow; ++i) {
      HWY_UNROLL(7)
      for (int j = 0; j <= i; ++j, ++sum) *sum = hn::MulAdd(r->values[i], r->values[j], *sum);
    }
  }
  HWY_UNROLL(16)
  for (int i = 0; i < kCount; ++i) sums[kFirst + i] = held[i];
}

HWY_INLINE void ReadFrame(const AlignPixels& k, Pairs& p) {
  p.z = Gather(k.depth(0, 0), p.nearest);
  const auto [a, b] = GatherTwo(k.intensity(0, 0), p.corner);
  const auto [c, d] = GatherTwo(k.intensity(0, 1), p.corner);
  const Floats right = p.u - hn::Floor(p.u);
  p.seen = Where(hn::Min(hn::Min(a, b), hn::Min(c, d)) > F(0),
                 Lerp(Lerp(a, b, right), Lerp(c, d, right), p.v - hn::Floor(p.v)));
  p.stillness = StillnessOf(k, p);
}

HWY_INLINE void Compare(const AlignPixels& k, const Pairs& p, int y, Whitened& geometry,
                        Whitened& light, Floats* sums) {
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  const Mask overlap = All(p.visible, p.z > F(0));
  const Floats sigma = SigmaM(k.noise, p.z) + F(k.slack_m);
  const Floats inlier_m = F(kInlierSigmas) * sigma;
  const Mask paired = All(overlap, hn::Abs(p.z - p.expected.z) < F(k.max_gap_m) + inlier_m);
  const Floats3 measured = RayOf(camera, hn::Floor(p.u + F(0.5f)), hn::Floor(p.v + F(0.5f))) * p.z;
  const Floats distance = Dot(p.normal, measured - p.expected);
  Whiten(paired, distance, sigma, p.stillness, p.normal, measured, geometry);

  const Floats predicted = Load(model.intensity(p.x, y));
  const Mask lit = All(paired, hn::Min(p.seen, predicted) > F(0));
  const Floats3 direction =
      ShadeDirection(camera, p, Load(model.gradient_u(p.x, y)), Load(model.gradient_v(p.x, y)));
  Whiten(lit, predicted - F(k.gain) * p.seen, F(k.intensity_sigma), p.stillness, direction,
         p.expected, light);

  sums[AlignmentSums::kOverlap] += Where(overlap, p.stillness);
  sums[AlignmentSums::kInliers] += Where(All(paired, hn::Abs(distance) < inlier_m), p.stillness);
  sums[AlignmentSums::kModelLight] += Where(lit, p.stillness * predicted);
  sums[AlignmentSums::kFrameLight] += Where(lit, p.stillness * p.seen);
}

// One pixel is a long chain of dependent steps. Short loops let the chains of several overlap.
AlignmentSums AlignPixelsRows(const AlignPixels k, int begin, int end) {
  constexpr int kBatch = 20;
  Pairs pairs[kBatch];
  Whitened residuals[2][kBatch];
  Floats sums[AlignmentSums::kCount];
  for (Floats& sum : sums) sum = F(0);
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.model.camera.width;) {
      int count = 0;
      for (int i = 0; i < kBatch && x < k.model.camera.width; ++i, x += kLanes) {
        const auto read = [x, y](const ImageRef<float>& image)
                              HWY_ATTR { return Load(image(x, y)); };
        pairs[count].x = x;
        count += static_cast<int>(Project(k, Counting(x), y, read, pairs[count]));
      }
      for (int i = 0; i < count; ++i) ReadFrame(k, pairs[i]);
      for (int i = 0; i < count; ++i)
        Compare(k, pairs[i], y, residuals[0][i], residuals[1][i], sums);
      for (int kind = 0; kind < 2; ++kind) {
        AddRows<0, 5>(residuals[kind], count, sums + kind * AlignmentSums::kPartSize);
        AddRows<5, 7>(residuals[kind], count, sums + kind * AlignmentSums::kPartSize);
      }
    }
  }
  return AddLanes<AlignmentSums>(sums);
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
