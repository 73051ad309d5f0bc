// What the vector twins of alignment and of the comparison of slopes share.
#if defined(VOXHUB_GPU_CPU_PAIRS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef VOXHUB_GPU_CPU_PAIRS_INL_H_
#undef VOXHUB_GPU_CPU_PAIRS_INL_H_
#else
#define VOXHUB_GPU_CPU_PAIRS_INL_H_
#endif

#include "gpu/cpu/lanes-inl.h"
#include "gpu/kernels/align.h"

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

struct Normals {
  Floats3 direction;  // 0 at an edge.
  Mask smooth;
};

HWY_INLINE Normals NormalOf(const Camera& camera, Floats x, Floats y, const Cross5& z) {
  const Cross5 w = {F(1) / z.centre, F(1) / z.left, F(1) / z.right, F(1) / z.up, F(1) / z.down};
  const Floats bend = hn::Max(hn::Abs(w.left + w.right - F(2) * w.centre),
                              hn::Abs(w.up + w.down - F(2) * w.centre));
  const Mask smooth = All(z.Full(), bend < w.centre * F(kMaxBend + kMaxSlopeChange / camera.fx));
  const Floats3 plane =
      PlaneThrough(camera, x, y, w.centre, (w.right - w.left) * F(0.5f), (w.down - w.up) * F(0.5f));
  return {Where(smooth, plane * (F(-1) / hn::Sqrt(Dot(plane, plane)))), smooth};
}

// Some pixels of the model, and what they fall on in the frame.
struct Pairs {
  Floats3 normal;
  Floats3 expected;
  Floats inverse_z;
  Floats u;
  Floats v;
  Mask visible;
  alignas(32) uint32_t nearest[kLanes];
  alignas(32) uint32_t corner[kLanes];
  Floats z;
  Floats seen;  // 0 without colour.
  Floats stillness;
  int x;
};

// `read` gives an image of the model at the pixels (x, y). Returns whether any of them is in view.
template <typename Read>
HWY_INLINE bool Project(const AlignPixels& k, Floats x, int y, const Read& read, Pairs& p) {
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  p.normal =
      Linear(k.frame_T_model, {read(model.normal_x), read(model.normal_y), read(model.normal_z)});
  const Floats3 ray = RayOf(camera, x, F(static_cast<float>(y)));
  p.expected = Linear(k.frame_T_model, ray) * read(model.depth) + F(k.frame_T_model.translation);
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

HWY_INLINE Floats StillnessOf(const AlignPixels& k, const Pairs& p) {
  const ImageRef<float>& cells = k.stillness.cells;
  if (cells.width == 0) return F(1);
  const auto cell = [&k](Floats pixel) HWY_ATTR {
    return hn::Floor(pixel + F(0.5f)) * F(k.stillness.cells_per_pixel);
  };
  alignas(32) uint32_t index[kLanes];
  Store(PixelOffset(p.visible, cell(p.u), cell(p.v), cells.stride), index[0]);
  return Gather(cells(0, 0), index);
}

HWY_INLINE Floats3 ShadeDirection(const Camera& camera, const Pairs& p, Floats gradient_u,
                                  Floats gradient_v) {
  const Floats along_x = gradient_u * F(camera.fx) * p.inverse_z;
  const Floats along_y = gradient_v * F(camera.fy) * p.inverse_z;
  return {along_x, along_y, hn::Neg(along_x * p.expected.x + along_y * p.expected.y) * p.inverse_z};
}

template <typename Sums>
HWY_INLINE Sums AddLanes(const Floats* sums) {
  Sums total;
  for (int i = 0; i < Sums::kCount; ++i)
    total.values[i] = hn::GetLane(hn::SumOfLanes(kFloats, sums[i]));
  return total;
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
