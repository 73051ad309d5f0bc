// Loads from a vector of places. The gather instruction is microcode on most x86 processors, and
// slower than a load for each lane.
#if defined(VOXHUB_GPU_CPU_GATHER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef VOXHUB_GPU_CPU_GATHER_INL_H_
#undef VOXHUB_GPU_CPU_GATHER_INL_H_
#else
#define VOXHUB_GPU_CPU_GATHER_INL_H_
#endif

#include <array>
#include <cstring>

#include "gpu/cpu/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

#if HWY_TARGET <= HWY_AVX2
HWY_INLINE hn::Vec256<int32_t> GatherEight(const int32_t& base, const uint32_t* index) {
  const auto lane = [&base, index](int i) HWY_ATTR { return _mm256_set1_epi32((&base)[index[i]]); };
  const __m256i low = _mm256_blend_epi32(_mm256_blend_epi32(lane(0), lane(1), 0x02),
                                         _mm256_blend_epi32(lane(2), lane(3), 0x08), 0x0c);
  const __m256i high = _mm256_blend_epi32(_mm256_blend_epi32(lane(4), lane(5), 0x20),
                                          _mm256_blend_epi32(lane(6), lane(7), 0x80), 0xc0);
  return {_mm256_blend_epi32(low, high, 0xf0)};
}

HWY_INLINE std::array<hn::Vec256<float>, 2> GatherEightTwos(const float& base,
                                                            const uint32_t* index) {
  const auto two = [&base, index](int i) HWY_ATTR {
    double both;
    std::memcpy(&both, &base + index[i], sizeof(both));
    return _mm256_set1_pd(both);
  };
  const auto four = [&two](int i) HWY_ATTR {
    return _mm256_castpd_ps(_mm256_blend_pd(_mm256_blend_pd(two(i), two(i + 1), 0x2),
                                            _mm256_blend_pd(two(i + 4), two(i + 5), 0x8), 0xc));
  };
  return {
      {{_mm256_shuffle_ps(four(0), four(2), 0x88)}, {_mm256_shuffle_ps(four(0), four(2), 0xdd)}}};
}
#endif

HWY_INLINE Ints Gather(const int32_t& base, const uint32_t* index) {
#if HWY_TARGET == HWY_AVX2
  return GatherEight(base, index);
#elif HWY_TARGET == HWY_AVX3_DL
  return hn::Combine(kInts, GatherEight(base, index + 8), GatherEight(base, index));
#else
  return hn::GatherIndex(kInts, &base, Load(*index));
#endif
}
HWY_INLINE Ints Gather(const uint32_t& base, const uint32_t* index) {
  return Gather(reinterpret_cast<const int32_t&>(base), index);
}
HWY_INLINE Floats Gather(const float& base, const uint32_t* index) {
  return hn::BitCast(kFloats, Gather(reinterpret_cast<const int32_t&>(base), index));
}

template <typename Word>
HWY_INLINE auto Gather(const Word& base, Ints index) {
  HWY_ALIGN uint32_t lanes[kLanes];
  Store(index, lanes[0]);
#if HWY_TARGET <= HWY_AVX2
  asm("" : "+m"(lanes));  // Reading them back is cheaper than extracting them.
#endif
  return Gather(base, lanes);
}

// The values at the indices, and those just after them.
HWY_INLINE std::array<Floats, 2> GatherTwo(const float& base, const uint32_t* index) {
#if HWY_TARGET == HWY_AVX2
  return GatherEightTwos(base, index);
#elif HWY_TARGET == HWY_AVX3_DL
  const auto low = GatherEightTwos(base, index);
  const auto high = GatherEightTwos(base, index + 8);
  return {hn::Combine(kFloats, high[0], low[0]), hn::Combine(kFloats, high[1], low[1])};
#else
  return {Gather(base, index), Gather((&base)[1], index)};
#endif
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
