#include "server/motion/clusters.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

// In cells. About the width of a leg at two metres.
constexpr int kBlockSide = 8;

bool AreOneSurface(const gpu::Glimpse& glimpse, int cell, int other) {
  // Of a surface at 76 degrees.
  constexpr float kMaxSlope = 4;
  constexpr float kNoiseSigmas = 2;
  const auto [near_m, far_m] =
      std::minmax(glimpse.depth_m.pixels[cell], glimpse.depth_m.pixels[other]);
  return near_m > 0 && far_m - near_m < kMaxSlope * near_m / glimpse.camera.fx +
                                            kNoiseSigmas * glimpse.noise.SigmaM(near_m);
}

// Gives the next number to all that hangs together with a cell within its block.
void Flood(const gpu::Glimpse& glimpse, int x, int y, Clusters& clusters,
           std::vector<std::pair<int, int>>& open) {
  const auto [width, height] = std::pair(glimpse.camera.width, glimpse.camera.height);
  const int left = x - x % kBlockSide;
  const int top = y - y % kBlockSide;
  const int right = std::min(left + kBlockSide, width) - 1;
  const int bottom = std::min(top + kBlockSide, height) - 1;
  clusters.of_cell[y * width + x] = clusters.count;
  for (open = {{x, y}}; !open.empty();) {
    const auto [u, v] = open.back();
    open.pop_back();
    for (const auto& [next_u, next_v] :
         {std::pair(std::max(u - 1, left), v), std::pair(std::min(u + 1, right), v),
          std::pair(u, std::max(v - 1, top)), std::pair(u, std::min(v + 1, bottom))}) {
      const int next = next_v * width + next_u;
      if (clusters.of_cell[next] >= 0 || !AreOneSurface(glimpse, v * width + u, next)) continue;
      clusters.of_cell[next] = clusters.count;
      open.emplace_back(next_u, next_v);
    }
  }
  ++clusters.count;
}

}  // namespace

Clusters Clusters::Of(const gpu::Glimpse& glimpse) {
  const int width = glimpse.camera.width;
  const int height = glimpse.camera.height;
  Clusters clusters{.of_cell = std::vector(glimpse.depth_m.pixels.size(), -1)};
  std::vector<std::pair<int, int>> open;
  for (int y = 0; y < height; ++y) {
    for (int x = 0; x < width; ++x) {
      if (glimpse.depth_m.at(x, y) > 0 && clusters.of_cell[y * width + x] < 0)
        Flood(glimpse, x, y, clusters, open);
    }
  }

  const auto join = [&](int cell, int other) {
    if (!AreOneSurface(glimpse, cell, other)) return;
    const Border border{clusters.of_cell[cell], clusters.of_cell[other], 1};
    std::vector<Border>& borders = clusters.borders;
    if (!borders.empty() && borders.back().a == border.a && borders.back().b == border.b) {
      ++borders.back().length;
    } else {
      borders.push_back(border);
    }
  };
  for (int x = kBlockSide; x < width; x += kBlockSide) {
    for (int y = 0; y < height; ++y) join(y * width + x - 1, y * width + x);
  }
  for (int y = kBlockSide; y < height; y += kBlockSide) {
    for (int x = 0; x < width; ++x) join((y - 1) * width + x, y * width + x);
  }
  return clusters;
}

// By Jacobi's method. Each round reaches one cluster farther.
std::vector<float> SolveScores(const Clusters& clusters, const std::vector<Pull>& pulls) {
  constexpr int kRounds = 12;
  std::vector<float> scores(pulls.size());
  std::vector<Pull> sums = pulls;
  for (int round = 0;; ++round) {
    std::ranges::transform(sums, scores.begin(), &Pull::Target);
    if (round == kRounds) return scores;
    sums = pulls;
    for (const auto& [a, b, length] : clusters.borders) {
      sums[a].Add(length, scores[b]);
      sums[b].Add(length, scores[a]);
    }
  }
}

}  // namespace voxhub
