#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/align.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/align_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/lanes-inl.h"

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

// A residual and its Jacobian, both scaled by the root of their weight: seven numbers whose outer
// product with themselves is the Hessian, the gradient and the cost, in the order of the sums.
struct Whitened {
  Floats values[7];
};

HWY_INLINE Whitened Whiten(Mask valid, Floats residual, Floats sigma, const Floats3& direction,
                           const Floats3& point) {
  const Floats variance =
      hn::MulAdd(residual * residual, F(1 / (kCauchySigmas * kCauchySigmas)), sigma * sigma);
  const Floats scale = Where(valid, F(1) / hn::Sqrt(variance));
  const Floats3 force = direction * scale;
  const Floats3 moment = Cross(point, force);
  return {{force.x, force.y, force.z, moment.x, moment.y, moment.z, residual * scale}};
}

AlignmentSums AlignPixelsRows(const AlignPixels k, int begin, int end) {
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  Floats sums[AlignmentSums::kCount];
  for (Floats& sum : sums) sum = F(0);

  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < camera.width; x += kLanes) {
      const Floats3 normal = Linear(
          k.frame_T_model,
          {Load(model.normal_x(x, y)), Load(model.normal_y(x, y)), Load(model.normal_z(x, y))});
      const Floats3 ray = RayOf(camera, Counting(x), F(static_cast<float>(y)));
      const Floats3 expected =
          Linear(k.frame_T_model, ray) * Load(model.depth(x, y)) + F(k.frame_T_model.translation);
      // Masked lanes stay finite, so that a zero weight silences them.
      const Floats inverse_z = F(1) / hn::Max(expected.z, F(kMinDepthM));
      const Floats u = hn::MulAdd(F(camera.fx) * expected.x, inverse_z, F(camera.cx));
      const Floats v = hn::MulAdd(F(camera.fy) * expected.y, inverse_z, F(camera.cy));
      const Mask visible = All(Dot(normal, expected) < F(0), expected.z > F(kMinDepthM),
                               Within(u, v, camera.width - 1, camera.height - 1));
      if (None(visible)) continue;

      const Floats column = hn::Floor(u + F(0.5f));
      const Floats row = hn::Floor(v + F(0.5f));
      const Floats z = Gather(k.depth(0, 0), PixelOffset(visible, column, row, k.depth.stride));
      const Ints corner = PixelOffset(visible, u, v, k.intensity.stride);
      const Floats a = Gather(k.intensity(0, 0), corner);
      const Floats b = Gather(k.intensity(1, 0), corner);
      const Floats c = Gather(k.intensity(0, 1), corner);
      const Floats d = Gather(k.intensity(1, 1), corner);

      const Mask overlap = All(visible, z > F(0));
      const Floats sigma = SigmaM(k.noise, z) + F(k.slack_m);
      const Floats inlier_m = F(kInlierSigmas) * sigma;
      const Mask paired = All(overlap, hn::Abs(z - expected.z) < F(k.max_gap_m) + inlier_m);
      const Floats3 measured = RayOf(camera, column, row) * z;
      const Floats distance = Dot(normal, measured - expected);
      const Whitened geometry = Whiten(paired, distance, sigma, normal, measured);

      const Floats right = u - hn::Floor(u);
      const Floats seen = Lerp(Lerp(a, b, right), Lerp(c, d, right), v - hn::Floor(v));
      const Floats predicted = Load(model.intensity(x, y));
      const Mask lit =
          All(paired, hn::Min(hn::Min(hn::Min(a, b), hn::Min(c, d)), predicted) > F(0));
      const Floats along_x = Load(model.gradient_u(x, y)) * F(camera.fx) * inverse_z;
      const Floats along_y = Load(model.gradient_v(x, y)) * F(camera.fy) * inverse_z;
      const Floats along_z = hn::Neg(along_x * expected.x + along_y * expected.y) * inverse_z;
      const Whitened light = Whiten(lit, predicted - F(k.gain) * seen, F(k.intensity_sigma),
                                    {along_x, along_y, along_z}, expected);

      Floats* sum = sums;
      HWY_UNROLL(7)
      for (int i = 0; i < 7; ++i) {
        HWY_UNROLL(7)
        for (int j = 0; j <= i; ++j, ++sum) {
          *sum = hn::MulAdd(geometry.values[i], geometry.values[j],
                            hn::MulAdd(light.values[i], light.values[j], *sum));
        }
      }
      sums[AlignmentSums::kOverlap] += Where(overlap, F(1));
      sums[AlignmentSums::kInliers] += Where(All(paired, hn::Abs(distance) < inlier_m), F(1));
      sums[AlignmentSums::kModelLight] += Where(lit, predicted);
      sums[AlignmentSums::kFrameLight] += Where(lit, seen);
    }
  }
  AlignmentSums total;
  for (int i = 0; i < AlignmentSums::kCount; ++i) {
    total.values[i] = hn::GetLane(hn::SumOfLanes(kFloats, sums[i]));
  }
  return total;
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
