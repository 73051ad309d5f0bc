#include <algorithm>

#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/warp.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gpu/cpu/warp_simd.cc"
#include <hwy/foreach_target.h>

#include "gpu/cpu/gather-inl.h"

HWY_BEFORE_NAMESPACE();
namespace voxhub::gpu::simd::HWY_NAMESPACE {

// This is the warp along one row of pixels, where it is piecewise linear.
class WarpRow {
 public:
  HWY_INLINE WarpRow(const WarpPixels& k, int y)
      : columns_per_pixel_((kWarpColumns - 1.0f) / static_cast<float>(k.depth.width)) {
    const float v =
        static_cast<float>(y) * ((kWarpRows - 1.0f) / static_cast<float>(k.depth.height));
    const int row = static_cast<int>(v);
    for (int column = 0; column < kWarpColumns; ++column) {
      const float* top = k.nodes[row * kWarpColumns + column].values;
      const float* bottom = k.nodes[(row + 1) * kWarpColumns + column].values;
      for (int i = 0; i < WarpNode::kCount; ++i)
        nodes_[column].values[i] = top[i] + (v - static_cast<float>(row)) * (bottom[i] - top[i]);
    }
  }

  // Gives a node's values for the pixels from `x` on.
  HWY_INLINE void At(int x, Floats (&values)[WarpNode::kCount]) const {
    const int first = static_cast<int>(static_cast<float>(x) * columns_per_pixel_);
    const int last =
        std::min(static_cast<int>(static_cast<float>(x + kLanes - 1) * columns_per_pixel_),
                 kWarpColumns - 2);
    for (int i = 0; i < WarpNode::kCount; ++i) values[i] = F(nodes_[first].values[i]);
    for (int column = first; column <= last; ++column) {
      const Floats share = hn::Clamp(
          Counting(x) * F(columns_per_pixel_) - F(static_cast<float>(column)), F(0), F(1));
      for (int i = 0; i < WarpNode::kCount; ++i)
        values[i] = hn::MulAdd(share, F(nodes_[column + 1].values[i] - nodes_[column].values[i]),
                               values[i]);
    }
  }

 private:
  float columns_per_pixel_;
  WarpNode nodes_[kWarpColumns];
};

HWY_INLINE Floats NearestDepthM(const ImageRef<float>& depth, Floats u, Floats v) {
  const Mask inside = Within(u + F(0.5f), v + F(0.5f), depth.width, depth.height);
  return Where(inside,
               Gather(depth(0, 0), PixelOffset(inside, u + F(0.5f), v + F(0.5f), depth.stride)));
}

HWY_INLINE Floats InterpolatedDepthM(const WarpPixels& k, Floats u, Floats v) {
  const ImageRef<float>& depth = k.raw_depth;
  const Floats nearest_m = NearestDepthM(depth, u, v);
  const Mask inside = All(nearest_m > F(0), hn::Min(u, v) >= F(0));
  HWY_ALIGN uint32_t offsets[kLanes];
  Store(PixelOffset(inside, u, v, depth.stride), offsets[0]);
  const auto [a, b] = GatherTwo(depth(0, 0), offsets);
  const auto [c, d] = GatherTwo(depth(0, 1), offsets);
  const Floats least = hn::Min(hn::Min(a, b), hn::Min(c, d));
  const Floats most = hn::Max(hn::Max(a, b), hn::Max(c, d));
  const Floats s = u - hn::Floor(u);
  return Select(
      All(inside, least > F(0), most - least <= SameSurfaceM(k.noise, k.focal_px, nearest_m)),
      Lerp(Lerp(a, b, s), Lerp(c, d, s), v - hn::Floor(v)), nearest_m);
}

HWY_INLINE Ints InterpolatedColor(const BareImageRef<uint32_t>& color, Floats u, Floats v) {
  const Mask inside = Within(u + F(0.5f), v + F(0.5f), color.width, color.height);
  const Ints column = Where(inside, Truncate(hn::MulAdd(F(16), hn::Max(u, F(0)), F(0.5f))));
  const Ints row = Where(inside, Truncate(hn::MulAdd(F(16), hn::Max(v, F(0)), F(0.5f))));
  Ints red_blue = I(64 * kRedBlueHalf);
  Ints green = I(64 * kGreenHalf);
  Ints seen = I(static_cast<int>(kSeenBit));
  for (int i = 0; i < 4; ++i) {
    const Ints x = hn::Min(hn::ShiftRight<4>(column) + I(i & 1), I(color.width - 1));
    const Ints y = hn::Min(hn::ShiftRight<4>(row) + I(i >> 1), I(color.height - 1));
    const Ints pixel = Gather(color(0, 0), y * I(color.stride) + x);
    const Ints weight = ((i & 1) != 0 ? column & I(15) : I(16) - (column & I(15))) *
                        ((i >> 1) != 0 ? row & I(15) : I(16) - (row & I(15)));
    red_blue = red_blue + weight * (pixel & I(kRedBlueBits));
    green = green + weight * (pixel & I(kGreenBits));
    seen = seen & pixel;
  }
  return Where(inside, (hn::ShiftRight<8>(red_blue) & I(kRedBlueBits)) |
                           (hn::ShiftRight<8>(green) & I(kGreenBits)) | seen);
}

void WarpPixelsRows(const WarpPixels k, int begin, int end) {
  using enum WarpNode::Index;
  for (int y = begin; y < end; ++y) {
    const WarpRow row(k, y);
    for (int x = 0; x < k.depth.width; x += kLanes) {
      Floats n[kCount];
      row.At(x, n);
      const auto place = [&n](int pixel, int parallax, Floats inverse)
                             HWY_ATTR { return hn::MulAdd(n[parallax], inverse, n[pixel]); };
      const Floats first_m = NearestDepthM(k.raw_depth, place(kDepthU, kDepthParallaxU, F(0.5f)),
                                           place(kDepthV, kDepthParallaxV, F(0.5f)));
      const Floats first = Select(first_m > F(0), F(1) / first_m, F(0.5f));
      const Floats raw_m = InterpolatedDepthM(k, place(kDepthU, kDepthParallaxU, first),
                                              place(kDepthV, kDepthParallaxV, first));
      const Floats raw = Select(raw_m > F(0), F(1) / raw_m, first);
      const Floats inverse =
          hn::MulAdd(raw, hn::MulAdd(raw, n[kQuadratic], n[kLinear]), n[kConstant]);
      const Mask in_row = InRow(x, k.depth.width);
      Store(Where(All(in_row, raw_m > F(0), inverse >= F(1 / kMaxDepthM),
                      inverse < F(1 / kMinDepthM)),
                  F(1) / inverse),
            k.depth(x, y));
      if (k.raw_color.width == 0) continue;
      Store(Where(in_row, InterpolatedColor(k.raw_color, place(kColorU, kColorParallaxU, raw),
                                            place(kColorV, kColorParallaxV, raw))),
            k.color(x, y));
    }
  }
}

}  // namespace voxhub::gpu::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace voxhub::gpu::simd {

HWY_EXPORT(WarpPixelsRows);
void Run(const WarpPixels& launch, int begin, int end) {
  HWY_DYNAMIC_DISPATCH(WarpPixelsRows)(launch, begin, end);
}

}  // namespace voxhub::gpu::simd
#endif
