#include "gpu/cpu/simd_kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/slopes_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/pairs-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

HWY_INLINE Cross5 GatherCross(const ImageRef<float>& image, const uint32_t* index) {
  const auto [left, centre] = GatherTwo(image(-1, 0), index);
  return {centre, left, Gather(image(1, 0), index), Gather(image(0, -1), index),
          Gather(image(0, 1), index)};
}

void AddSlopes(const Floats3& model, const Floats3& frame, const Floats3& point,
               const Floats& weight, Floats* sums) {
  const Floats3 model_moment = Cross(point, model);
  const Floats3 frame_moment = Cross(point, frame);
  const Floats a[] = {model.x, model.y, model.z, model_moment.x, model_moment.y, model_moment.z};
  const Floats b[] = {frame.x, frame.y, frame.z, frame_moment.x, frame_moment.y, frame_moment.z};
  const Floats half = weight * F(0.5f);
  HWY_UNROLL(6)
  for (int row = 0, entry = 0; row < 6; ++row) {
    HWY_UNROLL(6)
    for (int column = 0; column <= row; ++column, ++entry) {
      sums[SlopeSums::kShared + entry] += half * (a[row] * b[column] + b[row] * a[column]);
      sums[SlopeSums::kModel + entry] += weight * a[row] * a[column];
    }
  }
  const Floats p[] = {point.x, point.y, point.z, F(1)};
  for (int row = 0, entry = SlopeSums::kPoints; row < 4; ++row) {
    for (int column = 0; column <= row; ++column) sums[entry++] += weight * p[row] * p[column];
  }
}

// Of the elements of a row from `first` on.
HWY_INLINE void AddElements(const CompareSlopes& launch, int first, int y, Floats* sums) {
  const AlignPixels& k = launch.pixels;
  const Camera& camera = k.model.camera;
  const Mask in_row = InRow(first, launch.columns());
  const Floats x = Where(in_row, Counting(first) * F(static_cast<float>(launch.stride)));
  alignas(32) uint32_t columns[kLanes];
  Store(Truncate(x), columns[0]);
  const auto read = [&columns, y](const ImageRef<float>& image)
                        HWY_ATTR { return Gather(image(0, y), columns); };
  Pairs p;
  if (!Project(k, x, y, read, p)) return;

  const Cross5 z = GatherCross(k.depth, p.nearest);
  const Floats sigma = SigmaM(k.noise, z.centre) + F(k.slack_m);
  const auto [normal, smooth] =
      NormalOf(camera, hn::Floor(p.u + F(0.5f)), hn::Floor(p.v + F(0.5f)), z);
  const Mask paired =
      All(in_row, p.visible, smooth,
          hn::Abs(z.centre - p.expected.z) < F(k.max_gap_m) + F(kInlierSigmas) * sigma);
  const Floats stillness = StillnessOf(k, p);
  AddSlopes(p.normal, normal, p.expected, Where(paired, stillness / (sigma * sigma)),
            sums + SlopeSums::kGeometry);

  const Cross5 light = GatherCross(k.intensity, p.nearest);
  const Mask lit = All(paired, read(k.model.intensity) > F(0), light.Full());
  const Floats half_gain = F(k.gain / 2);
  const Floats3 model =
      ShadeDirection(camera, p, read(k.model.gradient_u), read(k.model.gradient_v)) * p.expected.z;
  const Floats3 frame = ShadeDirection(camera, p, (light.right - light.left) * half_gain,
                                       (light.down - light.up) * half_gain) *
                        p.expected.z;
  const Floats weight = Where(lit, stillness * p.inverse_z * p.inverse_z);
  AddSlopes(Where(lit, model), Where(lit, frame), p.expected, weight, sums + SlopeSums::kColor);
  sums[SlopeSums::kFrameShade] += Where(lit, weight * Dot(frame, frame));
}

SlopeSums CompareSlopesRows(const CompareSlopes launch, int begin, int end) {
  Floats sums[SlopeSums::kCount];
  for (Floats& sum : sums) sum = F(0);
  for (int row = begin; row < end; ++row) {
    for (int first = 0; first < launch.columns(); first += kLanes)
      AddElements(launch, first, row * launch.stride, sums);
  }
  return AddLanes<SlopeSums>(sums);
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace voxhub::gpu::simd {

HWY_EXPORT(CompareSlopesRows);
SlopeSums Sum(const CompareSlopes& launch, int begin, int end) {
  return HWY_DYNAMIC_DISPATCH(CompareSlopesRows)(launch, begin, end);
}

}  // namespace voxhub::gpu::simd
#endif
