#include <algorithm>

#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/prepare.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/prepare_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/gather-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

// The even and the odd ones of two vectors' worth of pixels.
template <typename Pixel, typename Vector>
HWY_INLINE void LoadPairs(const Pixel& first, Vector* pair) {
  const Vector left = Load(first);
  const Vector right = Load((&first)[kLanes]);
#if HWY_TARGET == HWY_SCALAR
  pair[0] = left;
  pair[1] = right;
#else
  pair[0] = hn::ConcatEven(hn::DFromV<Vector>(), right, left);
  pair[1] = hn::ConcatOdd(hn::DFromV<Vector>(), right, left);
#endif
}

// The 2x2 pixels under the output pixels from (x, y) on.
HWY_INLINE void LoadBlocks(const ImageRef<float>& in, int x, int y, Floats (&block)[4]) {
  LoadPairs(in(2 * x, 2 * y), block);
  LoadPairs(in(2 * x, 2 * y + 1), block + 2);
}

// The pixels of a bare image from (x, y) on. At its rim they are a copy, with zeros for the
// outside.
template <typename Pixel, int kWidth, int kHeight>
class Patch {
 public:
  HWY_INLINE Patch(const BareImageRef<Pixel>& image, int x, int y) {
    if (x >= 0 && y >= 0 && x + kWidth <= image.width && y + kHeight <= image.height) {
      first_ = &image(x, y);
      stride_ = image.stride;
      // A frame that was just decoded is mostly in another core's cache, or in none.
      const Pixel* ahead = &image(x, std::min(y + kHeight + 3, image.height - 1));
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + kWidth / 2);
      return;
    }
    std::ranges::fill(copy_, 0);
    const int left = std::max(x, 0);
    for (int row = std::max(y, 0); row < std::min(y + kHeight, image.height); ++row) {
      std::copy_n(&image(left, row), std::min(x + kWidth, image.width) - left,
                  &copy_[(row - y) * kWidth + left - x]);
    }
  }

  HWY_INLINE const Pixel& operator()(int x, int y) const { return first_[y * stride_ + x]; }

 private:
  Pixel copy_[kWidth * kHeight];
  const Pixel* first_ = copy_;
  int stride_ = kWidth;
};

// The launches are taken by value: no store can alias a copy, so its fields stay in registers.

void FilterDepthRows(const FilterDepth k, int begin, int end) {
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.out.width; x += kLanes) {
      const Patch<float, kLanes + 2, 3> around(k.in, x - 1, y - 1);
      const Floats centre = Load(around(1, 1));
      const Floats tolerance = SameSurfaceM(k.noise, k.focal_px, centre);
      Floats sum = F(0);
      Ints tally = I(0);
      HWY_UNROLL(9)
      for (int i = 0; i < 9; ++i) {
        const Floats z = Load(around(i % 3, i / 3));
        const Mask same = hn::Abs(z - centre) < tolerance;
        sum += Where(same, z);
        tally -= hn::BitCast(kInts, hn::VecFromMask(kFloats, same));  // Which is -1.
      }
      const Floats count = ToFloats(tally);
      const Mask keep =
          All(centre > F(kMinDepthM), centre <= F(kMaxDepthM), count >= F(kMinSupport));
      Store(Where(keep, sum / count), k.out(x, y));
    }
  }
}

void HalveDepthRows(const HalveDepth k, int begin, int end) {
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.out.width; x += kLanes) {
      Floats block[4];
      LoadBlocks(k.in, x, y, block);
      Floats nearest = F(1e6f);
      for (const Floats z : block) nearest = Select(z > F(0), hn::Min(nearest, z), nearest);
      const Floats limit = nearest + SameSurfaceM(k.noise, k.focal_px, nearest);
      Floats sum = F(0);
      Floats count = F(0);
      for (const Floats z : block) {
        const Mask same = All(z > F(0), z < limit);
        sum += Where(same, z);
        count += Where(same, F(1));
      }
      Store(Where(InRow(x, k.out.width), sum / hn::Max(count, F(1))), k.out(x, y));
    }
  }
}

void HalveColorRows(const HalveColor k, int begin, int end) {
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.out.width; x += kLanes) {
      Ints red_blue = I(kRedBlueHalf);
      Ints green = I(kGreenHalf);
      Ints seen = I(static_cast<int32_t>(kSeenBit));
      for (const int row : {2 * y, std::min(2 * y + 1, k.in.height - 1)}) {
        Ints pair[2];
        LoadPairs(Patch<uint32_t, 2 * kLanes, 1>(k.in, 2 * x, row)(0, 0), pair);
        pair[1] = Select(InRow(x, k.in.width / 2), pair[1], pair[0]);
        red_blue += (pair[0] & I(kRedBlueBits)) + (pair[1] & I(kRedBlueBits));
        green += (pair[0] & I(kGreenBits)) + (pair[1] & I(kGreenBits));
        seen &= pair[0] & pair[1];
      }
      const Ints mean = (hn::ShiftRight<2>(red_blue) & I(kRedBlueBits)) |
                        (hn::ShiftRight<2>(green) & I(kGreenBits));
      Store(Where(InRow(x, k.out.width), mean | seen), k.out(x, y));
    }
  }
}

void HalveIntensityRows(const HalveIntensity k, int begin, int end) {
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.out.width; x += kLanes) {
      Floats block[4];
      LoadBlocks(k.in, x, y, block);
      Floats sum = F(0);
      Floats count = F(0);
      for (const Floats intensity : block) {
        sum += intensity;
        count += Where(intensity > F(0), F(1));
      }
      Store(Where(InRow(x, k.out.width), sum / hn::Max(count, F(1))), k.out(x, y));
    }
  }
}

HWY_INLINE Floats GentlerSlope(Floats before_m, Floats inverse, Floats after_m) {
  const Floats left = Where(before_m > F(0), inverse - F(1) / before_m);
  const Floats right = Where(after_m > F(0), F(1) / after_m - inverse);
  const Floats gentler =
      Where(left * right > F(0), Select(hn::Abs(left) < hn::Abs(right), left, right));
  return Select(hn::Min(before_m, after_m) > F(0), gentler, left + right);
}

void MeasureIncidenceRows(const MeasureIncidence k, int begin, int end) {
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.out.width; x += kLanes) {
      const Floats z = Load(k.depth(x, y));
      const Floats w = F(1) / z;
      const Floats3 plane = PlaneThrough(
          k.camera, x, y, w, GentlerSlope(Load(k.depth(x - 1, y)), w, Load(k.depth(x + 1, y))),
          GentlerSlope(Load(k.depth(x, y - 1)), w, Load(k.depth(x, y + 1))));
      const Floats incidence =
          hn::Min(hn::Max(w / hn::Sqrt(Dot(plane, plane)), F(kMinIncidence)), F(1));
      const Floats units = hn::MulAdd(Select(z > F(0), incidence, F(1)), F(255), F(0.5f));
      Store(Where(InRow(x, k.out.width), Truncate(units)), k.out(x, y));
    }
  }
}

void PackPixelsRows(const PackPixels k, int begin, int end) {
  for (int y = begin; y < end; ++y) {
    const uint32_t& incidences = k.incidence(0, y >> k.incidence_level);
    for (int x = 0; x < k.out.width; x += kLanes) {
      const Floats z = Load(k.depth(x, y));
      const Mask in_row = InRow(x, k.out.width);
      const Ints color =
          k.color.width > 0 ? Load(Patch<uint32_t, kLanes, 1>(k.color, x, y)(0, 0)) : I(0);
      const Ints seen = hn::ShiftRight<31>(color);  // Spreads kSeenBit over the word.
      Store(Where(in_row, seen & ((color & I(kRgbBits)) | I(kLowestBlueBit))), k.out(x, y));
      const Ints incidence =
          Gather(incidences, hn::ShiftRightSame(Truncate(Counting(x)), k.incidence_level));
      const Ints depth = (hn::BitCast(kInts, z) + I(kDepthHalf)) & I(static_cast<int>(kDepthBits));
      Store(Where(in_row, depth | incidence), k.readings(x, y));
    }
  }
}

void MakeIntensityRows(const MakeIntensity k, int begin, int end) {
  const Floats3 luma = F(Float3{kRedLuma, kGreenLuma, kBlueLuma});
  for (int y = begin; y < end; ++y) {
    for (int x = 0; x < k.out.width; x += kLanes) {
      Store(Dot(Unpack<8>(Load(k.packed_colors(x, y))), luma), k.out(x, y));
    }
  }
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace voxhub::gpu::simd {

HWY_EXPORT(FilterDepthRows);
void Run(const FilterDepth& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(FilterDepthRows)(launch, begin, end);
}

HWY_EXPORT(HalveDepthRows);
void Run(const HalveDepth& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(HalveDepthRows)(launch, begin, end);
}

HWY_EXPORT(HalveColorRows);
void Run(const HalveColor& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(HalveColorRows)(launch, begin, end);
}

HWY_EXPORT(HalveIntensityRows);
void Run(const HalveIntensity& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(HalveIntensityRows)(launch, begin, end);
}

HWY_EXPORT(MeasureIncidenceRows);
void Run(const MeasureIncidence& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(MeasureIncidenceRows)(launch, begin, end);
}

HWY_EXPORT(PackPixelsRows);
void Run(const PackPixels& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(PackPixelsRows)(launch, begin, end);
}

HWY_EXPORT(MakeIntensityRows);
void Run(const MakeIntensity& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(MakeIntensityRows)(launch, begin, end);
}

}  // namespace voxhub::gpu::simd
#endif
