// Vectors of up to 16 lanes, which is two rows of a leaf. Highway compiles this once for each
// target, hence the guard that toggles.
#if defined(VOXHUB_GPU_CPU_LANES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef VOXHUB_GPU_CPU_LANES_INL_H_
#undef VOXHUB_GPU_CPU_LANES_INL_H_
#else
#define VOXHUB_GPU_CPU_LANES_INL_H_
#endif

#include <hwy/highway.h>

#include <cstdint>

#include "gpu/camera.h"
#include "gpu/kernels/packed_color.h"
#include "gpu/kernels/prepare.h"
#include "gpu/sensor_model.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using FloatTag = hn::CappedTag<float, 16>;
inline constexpr FloatTag kFloats;
inline constexpr hn::RebindToSigned<FloatTag> kInts;
inline constexpr int kLanes = hn::MaxLanes(kFloats);
// In a leaf or a block of pixels, both 8 wide, the widest vectors take two rows.
inline constexpr int kColumns = kLanes < 8 ? kLanes : 8;
inline constexpr int kRows = kLanes / kColumns;

using Floats = hn::Vec<FloatTag>;
using Ints = hn::Vec<hn::RebindToSigned<FloatTag>>;
using Mask = hn::Mask<FloatTag>;

HWY_INLINE Floats F(float value) { return hn::Set(kFloats, value); }
HWY_INLINE Ints I(int value) { return hn::Set(kInts, value); }
HWY_INLINE Floats ToFloats(Ints v) { return hn::ConvertTo(kFloats, v); }
// For values that fit. Highway's own conversion spends three instructions on those that do not.
HWY_INLINE Ints Truncate(Floats v) {
#if HWY_TARGET == HWY_AVX2
  return Ints{_mm256_cvttps_epi32(v.raw)};
#elif HWY_TARGET == HWY_AVX3_DL
  return Ints{_mm512_cvttps_epi32(v.raw)};
#else
  return hn::ConvertTo(kInts, v);
#endif
}

// `first`, `first` + 1, and so on.
HWY_INLINE Floats Counting(int first) {
  HWY_ALIGN static constexpr float kSteps[] = {0, 1, 2,  3,  4,  5,  6,  7,
                                               8, 9, 10, 11, 12, 13, 14, 15};
  return hn::Load(kFloats, kSteps) + F(static_cast<float>(first));
}

// Of each lane in such a block.
HWY_INLINE Floats RowInBlock() { return hn::Floor(Counting(0) * F(1.0f / kColumns)); }
HWY_INLINE Floats ColumnInBlock(int first) { return Counting(first) - RowInBlock() * F(kColumns); }

HWY_INLINE Floats Load(const float& first) { return hn::LoadU(kFloats, &first); }
HWY_INLINE Ints Load(const uint32_t& first) {
  return hn::LoadU(kInts, reinterpret_cast<const int32_t*>(&first));
}
HWY_INLINE void Store(Floats v, float& first) { hn::StoreU(v, kFloats, &first); }
HWY_INLINE void Store(Ints v, uint32_t& first) {
  hn::StoreU(v, kInts, reinterpret_cast<int32_t*>(&first));
}
// The same for rows that are `stride` apart.
template <typename Pixel>
HWY_INLINE auto LoadRows(const Pixel& first, [[maybe_unused]] int stride) {
#if HWY_TARGET == HWY_AVX3_DL
  const hn::CappedTag<Pixel, kColumns> row;
  return hn::BitCast(hn::DFromV<decltype(Load(first))>(),
                     hn::Combine(hn::Rebind<Pixel, FloatTag>(), hn::LoadU(row, &first + stride),
                                 hn::LoadU(row, &first)));
#else
  return Load(first);
#endif
}
template <typename Vector, typename Pixel>
HWY_INLINE void StoreRows(Vector v, Pixel& first, [[maybe_unused]] int stride) {
#if HWY_TARGET == HWY_AVX3_DL
  const hn::CappedTag<Pixel, kColumns> row;
  const auto pixels = hn::BitCast(hn::Rebind<Pixel, FloatTag>(), v);
  hn::StoreU(hn::LowerHalf(row, pixels), row, &first);
  hn::StoreU(hn::UpperHalf(row, pixels), row, &first + stride);
#else
  Store(v, first);
#endif
}
template <typename Pixel>
HWY_INLINE auto LoadBlock(const ImageRef<Pixel>& image, int x, int y) {
  return LoadRows(image(x, y), image.stride);
}
template <typename Vector, typename Pixel>
HWY_INLINE void StoreBlock(Vector v, const ImageRef<Pixel>& image, int x, int y) {
  StoreRows(v, image(x, y), image.stride);
}

template <typename... Rest>
HWY_INLINE Mask All(Mask first, Rest... rest) {
  ((first = hn::And(first, rest)), ...);
  return first;
}
HWY_INLINE bool None(Mask mask) { return hn::AllFalse(kFloats, mask); }
HWY_INLINE uint32_t BitsOf(Mask mask) {
  uint8_t bits[8] = {};
  hn::StoreMaskBits(kFloats, mask, bits);
  return bits[0] | bits[1] << 8;
}
HWY_INLINE Mask IsZero(Ints v) { return hn::RebindMask(kFloats, v == I(0)); }
HWY_INLINE Floats Where(Mask mask, Floats v) { return hn::IfThenElseZero(mask, v); }
HWY_INLINE Ints Where(Mask mask, Ints v) {
  return hn::IfThenElseZero(hn::RebindMask(kInts, mask), v);
}
HWY_INLINE Floats Select(Mask mask, Floats yes, Floats no) { return hn::IfThenElse(mask, yes, no); }
HWY_INLINE Ints Select(Mask mask, Ints yes, Ints no) {
  return hn::IfThenElse(hn::RebindMask(kInts, mask), yes, no);
}
HWY_INLINE Floats Lerp(Floats from, Floats to, Floats t) { return hn::MulAdd(to - from, t, from); }

// The lanes from pixel `x` on that lie within an image's row.
HWY_INLINE Mask InRow(int x, int width) { return Counting(x) < F(static_cast<float>(width)); }

// The offset of the pixels (u, v), rounded down, in the lanes of `valid`, and 0 in the others.
HWY_INLINE Ints PixelOffset(Mask valid, Floats u, Floats v, int stride) {
  return Where(valid, Truncate(v) * I(stride) + Truncate(u));
}
HWY_INLINE Mask Within(Floats u, Floats v, int width, int height) {
  return All(hn::Min(u, v) >= F(0), u < F(static_cast<float>(width)),
             v < F(static_cast<float>(height)));
}

struct Floats3 {
  Floats x;
  Floats y;
  Floats z;
};

HWY_INLINE Floats3 F(Float3 v) { return {F(v.x), F(v.y), F(v.z)}; }
HWY_INLINE Floats3 operator+(const Floats3& a, const Floats3& b) {
  return {a.x + b.x, a.y + b.y, a.z + b.z};
}
HWY_INLINE Floats3 operator-(const Floats3& a, const Floats3& b) {
  return {a.x - b.x, a.y - b.y, a.z - b.z};
}
HWY_INLINE Floats3 operator*(const Floats3& a, Floats s) { return {a.x * s, a.y * s, a.z * s}; }
HWY_INLINE Floats3 Where(Mask mask, const Floats3& v) {
  return {Where(mask, v.x), Where(mask, v.y), Where(mask, v.z)};
}
HWY_INLINE Floats Dot(const Floats3& a, const Floats3& b) {
  return hn::MulAdd(a.x, b.x, hn::MulAdd(a.y, b.y, a.z * b.z));
}
HWY_INLINE Floats3 Cross(const Floats3& a, const Floats3& b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
HWY_INLINE Floats3 Linear(const Transform& t, const Floats3& v) {
  return {Dot(F(t.x), v), Dot(F(t.y), v), Dot(F(t.z), v)};
}
HWY_INLINE Floats3 RayOf(const Camera& camera, Floats u, Floats v) {
  return {(u - F(camera.cx)) * F(1 / camera.fx), (v - F(camera.cy)) * F(1 / camera.fy), F(1)};
}
HWY_INLINE Floats3 PlaneThrough(const Camera& camera, int x, int y, Floats w, Floats w_u,
                                Floats w_v) {
  return {F(camera.fx) * w_u, F(camera.fy) * w_v,
          w - w_u * (Counting(x) - F(camera.cx)) - w_v * F(static_cast<float>(y) - camera.cy)};
}
HWY_INLINE Floats SigmaM(const DepthNoise& noise, Floats depth_m) {
  return hn::MulAdd(F(noise.growth_per_m) * depth_m, depth_m, F(noise.floor_m));
}

HWY_INLINE Floats SameSurfaceM(const DepthNoise& noise, float focal_px, Floats depth_m) {
  return F(kSameSurfaceSigmas) * SigmaM(noise, depth_m) + F(kSameSurfaceSlope / focal_px) * depth_m;
}

// The three fields of `kBits` bits at the low end of each word, and back.
template <int kBits>
HWY_INLINE Floats3 Unpack(Ints words) {
  const Ints field = I((1 << kBits) - 1);
  return {ToFloats(words & field), ToFloats(hn::ShiftRight<kBits>(words) & field),
          ToFloats(hn::ShiftRight<2 * kBits>(words) & field)};
}
template <int kBits>
HWY_INLINE Ints Pack(const Floats3& v) {
  return Truncate(v.x + F(0.5f)) | hn::ShiftLeft<kBits>(Truncate(v.y + F(0.5f))) |
         hn::ShiftLeft<2 * kBits>(Truncate(v.z + F(0.5f)));
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
