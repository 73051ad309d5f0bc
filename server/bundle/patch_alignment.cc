#include "server/bundle/patch_alignment.h"

#include <Eigen/LU>
#include <bit>
#include <cmath>
#include <cstring>
#include <utility>

namespace voxhub {
namespace {

using Four = PatchTemplate::Four;
using Patch = PatchTemplate::Patch;
using FourInts = int32_t __attribute__((vector_size(16)));
using TwoPairs = uint64_t __attribute__((vector_size(16)));

inline Four LoadFour(const float* first) {
  Four four;
  std::memcpy(&four, first, sizeof(four));
  return four;
}

inline float SumOf(Four four) { return (four[0] + four[2]) + (four[1] + four[3]); }

inline float DotOf(const Patch& a, const Patch& b) {
  std::array<Four, 4> sums{};
  for (size_t i = 0; i < a.size(); ++i) sums[i % 4] += a[i] * b[i];
  return SumOf((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

inline void SubtractMean(Patch& patch) {
  std::array<Four, 4> sums{};
  for (size_t i = 0; i < patch.size(); ++i) sums[i % 4] += patch[i];
  const float mean = SumOf((sums[0] + sums[1]) + (sums[2] + sums[3])) / (kPatchSide * kPatchSide);
  for (Four& four : patch) four -= mean;
}

// Interpolates bilinearly at four places.
inline Four SampleFour(const Image<float>& image, Four x, Four y) {
  const auto column = __builtin_convertvector(x, FourInts);
  const auto row = __builtin_convertvector(y, FourInts);
  const Four left = __builtin_convertvector(column, Four);
  const Four top = __builtin_convertvector(row, Four);
  // A float counts the pixels of any image exactly.
  const auto index =
      __builtin_convertvector(top * static_cast<float>(image.width) + left, FourInts);
  const auto along_row = [&](const float* pixels) {
    const auto pair = [&](int i) {
      uint64_t both = 0;
      std::memcpy(&both, pixels + index[i], sizeof(both));
      return both;
    };
    const auto first = std::bit_cast<Four>(TwoPairs{pair(0), pair(1)});
    const auto second = std::bit_cast<Four>(TwoPairs{pair(2), pair(3)});
    const Four before = __builtin_shufflevector(first, second, 0, 2, 4, 6);
    return before + (x - left) * (__builtin_shufflevector(first, second, 1, 3, 5, 7) - before);
  };
  const Four upper = along_row(image.pixels.data());
  return upper + (y - top) * (along_row(image.pixels.data() + image.width) - upper);
}

// Returns the patch less its mean.
inline Patch PatchAt(const Image<float>& image, const Eigen::Vector2d& centre) {
  const Eigen::Vector2d corner = centre.array() - (kPatchSide - 1) / 2.0;
  const int x = static_cast<int>(corner.x());
  const int y = static_cast<int>(corner.y());
  const auto s = static_cast<float>(corner.x() - x);
  const auto t = static_cast<float>(corner.y() - y);
  std::array<Four, 2 * size_t{kPatchSide + 1}> rows;
  const float* pixels = &image.at(x, y);
  for (size_t i = 0; i < rows.size(); ++i) {
    const float* first = pixels + i / 2 * image.width + i % 2 * 4;
    rows[i] = (1 - s) * LoadFour(first) + s * LoadFour(first + 1);
  }
  Patch patch;
  for (size_t i = 0; i < patch.size(); ++i) patch[i] = (1 - t) * rows[i] + t * rows[i + 2];
  SubtractMean(patch);
  return patch;
}

// The gradients need a rim of one pixel.
constexpr size_t kSide = kPatchSide + 2;
constexpr double kHalf = (kSide - 1) / 2.0;
using RimmedPatch = std::array<float, kSide * kSide>;

inline void FillTemplate(const RimmedPatch& wide, PatchTemplate& patch) {
  for (size_t i = 0; i < patch.values.size(); ++i) {
    const float* first = &wide[(i / 2 + 1) * kSide + 1 + i % 2 * 4];
    patch.values[i] = LoadFour(first);
    patch.gradient_u[i] = (LoadFour(first + 1) - LoadFour(first - 1)) / 2;
    patch.gradient_v[i] = (LoadFour(first + kSide) - LoadFour(first - kSide)) / 2;
  }
  for (Patch* each : {&patch.values, &patch.gradient_u, &patch.gradient_v}) SubtractMean(*each);
  const double mixed = DotOf(patch.gradient_u, patch.gradient_v);
  patch.hessian << DotOf(patch.gradient_u, patch.gradient_u), mixed, mixed,
      DotOf(patch.gradient_v, patch.gradient_v);
  patch.energy = DotOf(patch.values, patch.values);
}

}  // namespace

std::optional<PatchTemplate> CutPatch(const Image<float>& image, const Eigen::Vector2d& centre) {
  std::optional<PatchTemplate> result;
  if (!HasMargin(image, centre, kHalf + 0.01)) return result;
  const Eigen::Vector2d corner = centre.array() - kHalf;
  const int x = static_cast<int>(corner.x());
  const int y = static_cast<int>(corner.y());
  const auto s = static_cast<float>(corner.x() - x);
  const auto t = static_cast<float>(corner.y() - y);
  RimmedPatch wide;
  for (const size_t column : {size_t{0}, size_t{4}, kSide - 4}) {
    const auto along_row = [&, first = &image.at(x, y) + column](size_t row) {
      const float* pixels = first + row * image.width;
      return (1 - s) * LoadFour(pixels) + s * LoadFour(pixels + 1);
    };
    Four upper = along_row(0);
    for (size_t row = 0; row < kSide; ++row) {
      const Four lower = along_row(row + 1);
      const Four four = (1 - t) * std::exchange(upper, lower) + t * lower;
      std::memcpy(&wide[row * kSide + column], &four, sizeof(four));
    }
  }
  FillTemplate(wide, result.emplace());
  return result;
}

std::optional<PatchTemplate> WarpPatch(const Image<float>& image, const Eigen::Vector2d& centre,
                                       const Eigen::Matrix2d& warp) {
  static constexpr auto kOffsets = [] {
    std::array<std::array<float, kSide * kSide>, 2> offsets{};
    for (size_t i = 0; i < kSide * kSide; ++i) {
      const size_t row = i / kSide;
      offsets[0][i] = static_cast<float>(static_cast<double>(i % kSide) - kHalf);
      offsets[1][i] = static_cast<float>(static_cast<double>(row) - kHalf);
    }
    return offsets;
  }();
  std::optional<PatchTemplate> result;
  if (!HasMargin(image, centre, kHalf * warp.cwiseAbs().rowwise().sum().maxCoeff() + 0.01))
    return result;
  const Eigen::Matrix2f w = warp.cast<float>();
  const Eigen::Vector2f c = centre.cast<float>();
  RimmedPatch wide;
  for (size_t i = 0; i < wide.size(); i += 4) {
    const Four u = LoadFour(&kOffsets[0][i]);
    const Four v = LoadFour(&kOffsets[1][i]);
    const Four four =
        SampleFour(image, w(0, 0) * u + w(0, 1) * v + c.x(), w(1, 0) * u + w(1, 1) * v + c.y());
    std::memcpy(&wide[i], &four, sizeof(four));
  }
  FillTemplate(wide, result.emplace());
  return result;
}

double AlignPatch(const PatchTemplate& patch, const Image<float>& image, double settled_px,
                  Eigen::Vector2d& pixel) {
  constexpr int kMaxIterations = 8;
  // This keeps the patch from sliding along an edge.
  const double damping = 0.01 * patch.hessian.trace() + 1;
  const Eigen::Matrix2d inverse = (patch.hessian + damping * Eigen::Matrix2d::Identity()).inverse();
  const auto project = [&patch](const Patch& values) {
    return Eigen::Vector2d(DotOf(values, patch.gradient_u), DotOf(values, patch.gradient_v));
  };
  const Eigen::Vector2d own = project(patch.values);
  double correlation = 0;
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    if (!HasMargin(image, pixel, kPatchSide / 2.0)) return 0;
    const Patch seen = PatchAt(image, pixel);
    const float gain = std::sqrt(patch.energy / (DotOf(seen, seen) + 1));
    correlation = gain * DotOf(seen, patch.values) / (patch.energy + 1);
    const Eigen::Vector2d step = inverse * (gain * project(seen) - own);
    pixel -= step;
    if (step.squaredNorm() < settled_px * settled_px) break;
  }
  return correlation;
}

}  // namespace voxhub
