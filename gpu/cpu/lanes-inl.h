// Vectors of up to 8 lanes, which is one row of a leaf. Highway compiles this once for each target,
// hence the guard that toggles.
#if defined(VOXHUB_GPU_CPU_LANES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef VOXHUB_GPU_CPU_LANES_INL_H_
#undef VOXHUB_GPU_CPU_LANES_INL_H_
#else
#define VOXHUB_GPU_CPU_LANES_INL_H_
#endif

#include <hwy/highway.h>

#include <array>
#include <cstdint>
#include <cstring>

#include "gpu/camera.h"
#include "gpu/kernels/texel.h"
#include "gpu/sensor_model.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

inline constexpr hn::CappedTag<float, 8> kFloats;
inline constexpr hn::RebindToSigned<hn::CappedTag<float, 8>> kInts;
inline constexpr int kLanes = hn::MaxLanes(kFloats);

using Floats = hn::Vec<hn::CappedTag<float, 8>>;
using Ints = hn::Vec<hn::RebindToSigned<hn::CappedTag<float, 8>>>;
using Mask = hn::Mask<hn::CappedTag<float, 8>>;

HWY_INLINE Floats F(float value) { return hn::Set(kFloats, value); }
HWY_INLINE Ints I(int value) { return hn::Set(kInts, value); }
HWY_INLINE Floats ToFloats(Ints v) { return hn::ConvertTo(kFloats, v); }
// For values that fit. Highway's own conversion spends three instructions on those that do not.
HWY_INLINE Ints Truncate(Floats v) {
#if HWY_TARGET == HWY_AVX2
  return Ints{_mm256_cvttps_epi32(v.raw)};
#else
  return hn::ConvertTo(kInts, v);
#endif
}

// `first`, `first` + 1, and so on.
HWY_INLINE Floats Counting(int first) {
  alignas(32) static constexpr float kSteps[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return hn::Load(kFloats, kSteps) + F(static_cast<float>(first));
}

HWY_INLINE Floats Load(const float& first) { return hn::LoadU(kFloats, &first); }
HWY_INLINE Ints Load(const uint32_t& first) {
  return hn::LoadU(kInts, reinterpret_cast<const int32_t*>(&first));
}
HWY_INLINE void Store(Floats v, float& first) { hn::StoreU(v, kFloats, &first); }
HWY_INLINE void Store(Ints v, uint32_t& first) {
  hn::StoreU(v, kInts, reinterpret_cast<int32_t*>(&first));
}
// The gather instruction is microcode on most x86 processors, and slower than these eight loads.
HWY_INLINE Ints Gather(const int32_t& base, const uint32_t* index) {
#if HWY_TARGET == HWY_AVX2
  const auto lane = [&base, index](int i) HWY_ATTR { return _mm256_set1_epi32((&base)[index[i]]); };
  const __m256i low = _mm256_blend_epi32(_mm256_blend_epi32(lane(0), lane(1), 0x02),
                                         _mm256_blend_epi32(lane(2), lane(3), 0x08), 0x0c);
  const __m256i high = _mm256_blend_epi32(_mm256_blend_epi32(lane(4), lane(5), 0x20),
                                          _mm256_blend_epi32(lane(6), lane(7), 0x80), 0xc0);
  return Ints{_mm256_blend_epi32(low, high, 0xf0)};
#else
  return hn::GatherIndex(kInts, &base, Load(*index));
#endif
}
HWY_INLINE Ints Gather(const uint32_t& base, const uint32_t* index) {
  return Gather(reinterpret_cast<const int32_t&>(base), index);
}
HWY_INLINE Ints Gather(const int32_t& base, Ints index) {
  alignas(32) uint32_t lanes[kLanes];
  Store(index, lanes[0]);
#if HWY_TARGET == HWY_AVX2
  asm("" : "+m"(lanes));  // Reading them back is cheaper than extracting them.
#endif
  return Gather(base, lanes);
}
HWY_INLINE Floats Gather(const float& base, const uint32_t* index) {
  return hn::BitCast(kFloats, Gather(reinterpret_cast<const int32_t&>(base), index));
}
// The values at the indices, and those just after them.
HWY_INLINE std::array<Floats, 2> GatherTwo(const float& base, const uint32_t* index) {
#if HWY_TARGET == HWY_AVX2
  const auto two = [&base, index](int i) HWY_ATTR {
    double both;
    std::memcpy(&both, &base + index[i], sizeof(both));
    return _mm256_set1_pd(both);
  };
  const auto four = [&two](int i) HWY_ATTR {
    return _mm256_castpd_ps(_mm256_blend_pd(_mm256_blend_pd(two(i), two(i + 1), 0x2),
                                            _mm256_blend_pd(two(i + 4), two(i + 5), 0x8), 0xc));
  };
  return {Floats{_mm256_shuffle_ps(four(0), four(2), 0x88)},
          Floats{_mm256_shuffle_ps(four(0), four(2), 0xdd)}};
#else
  return {Gather(base, index), Gather((&base)[1], index)};
#endif
}
HWY_INLINE Ints Gather(const uint32_t& base, Ints index) {
  return Gather(reinterpret_cast<const int32_t&>(base), index);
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
  return bits[0];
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
