#include "server/frontend/dynamic/clusters.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <utility>

namespace voxhub {
namespace {

// In cells. About the width of a leg at two metres.
constexpr int kPatchSide = 8;

bool AreOneSurface(const gpu::LowResFrame& low_res, int cell, int other) {
  // Of a surface at 76 degrees.
  constexpr float kMaxSlope = 4;
  constexpr float kNoiseSigmas = 2;
  const float near_m = std::min(low_res.depth_m.pixels[cell], low_res.depth_m.pixels[other]);
  const float far_m = std::max(low_res.depth_m.pixels[cell], low_res.depth_m.pixels[other]);
  return near_m > 0 && far_m - near_m < kMaxSlope * near_m / low_res.camera.fx +
                                            kNoiseSigmas * low_res.noise.SigmaM(near_m);
}

// The cells of a block, a bit for each, row by row.
using Cells = uint64_t;

// Gives each piece that hangs together within a block the index of its first cell.
void LabelBlock(const gpu::LowResFrame& low_res, int left, int top, std::vector<int>& labels) {
  const int width = low_res.camera.width;
  const auto index_of = [&](int bit) {
    return (top + bit / kPatchSide) * width + left + bit % kPatchSide;
  };
  const int columns = std::min(kPatchSide, width - left);
  const int rows = std::min(kPatchSide, low_res.camera.height - top);
  Cells open = 0;
  Cells joins_right = 0;
  Cells joins_down = 0;
  for (int y = 0; y < rows; ++y) {
    for (int x = 0; x < columns; ++x) {
      const int bit = y * kPatchSide + x;
      const int cell = (top + y) * width + left + x;
      open |= Cells{low_res.depth_m.pixels[cell] > 0} << bit;
      joins_right |= Cells{x + 1 < columns && AreOneSurface(low_res, cell, cell + 1)} << bit;
      joins_down |= Cells{y + 1 < rows && AreOneSurface(low_res, cell, cell + width)} << bit;
    }
  }
  while (open != 0) {
    const int first = std::countr_zero(open);
    Cells piece = Cells{1} << first;
    for (Cells before = 0; std::exchange(before, piece) != piece;) {
      piece |= (piece & joins_right) << 1 | (piece >> 1 & joins_right) |
               (piece & joins_down) << kPatchSide | (piece >> kPatchSide & joins_down);
    }
    open &= ~piece;
    for (; piece != 0; piece &= piece - 1)
      labels[index_of(std::countr_zero(piece))] = index_of(first);
  }
}

}  // namespace

Clusters Clusters::Of(const gpu::LowResFrame& low_res) {
  const int width = low_res.camera.width;
  const int height = low_res.camera.height;
  Clusters clusters{.of_cell = std::vector(low_res.depth_m.pixels.size(), -1)};
  for (int top = 0; top < height; top += kPatchSide) {
    for (int left = 0; left < width; left += kPatchSide)
      LabelBlock(low_res, left, top, clusters.of_cell);
  }
  for (int cell = 0; cell < width * height; ++cell) {
    int& label = clusters.of_cell[cell];
    if (label >= 0) label = label == cell ? clusters.count++ : clusters.of_cell[label];
  }

  const auto join = [&](int cell, int other) {
    if (!AreOneSurface(low_res, cell, other)) return;
    const Border border{clusters.of_cell[cell], clusters.of_cell[other], 1};
    std::vector<Border>& borders = clusters.borders;
    if (!borders.empty() && borders.back().a == border.a && borders.back().b == border.b) {
      ++borders.back().length;
    } else {
      borders.push_back(border);
    }
  };
  for (int x = kPatchSide; x < width; x += kPatchSide) {
    for (int y = 0; y < height; ++y) join(y * width + x - 1, y * width + x);
  }
  for (int y = kPatchSide; y < height; y += kPatchSide) {
    for (int x = 0; x < width; ++x) join((y - 1) * width + x, y * width + x);
  }
  return clusters;
}

// By Jacobi's method. Each round reaches one cluster farther.
std::vector<float> SolveScores(const Clusters& clusters, const std::vector<UnaryCost>& costs) {
  constexpr int kRounds = 12;
  std::vector<float> scores(costs.size());
  std::vector<UnaryCost> sums = costs;
  for (int round = 0;; ++round) {
    std::ranges::transform(sums, scores.begin(), &UnaryCost::Target);
    if (round == kRounds) return scores;
    sums = costs;
    for (const auto& [a, b, length] : clusters.borders) {
      sums[a].Add(length, scores[b]);
      sums[b].Add(length, scores[a]);
    }
  }
}

}  // namespace voxhub
