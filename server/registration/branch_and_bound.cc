#include "server/registration/branch_and_bound.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <queue>

#include "proto/codecs/image.h"

namespace voxhub {
namespace {

using Eigen::Array2i;
using Eigen::Vector2f;

// Level h of this pyramid has in each cell the greatest likelihood of the 2^h by 2^h from there on.
class LikelihoodPyramid {
 public:
  LikelihoodPyramid(std::span<const Vector2f> map, const Eigen::AlignedBox2f& box, float cell_m,
                    int top)
      : corner_(box.min().array() - static_cast<float>(1 << top) * cell_m), cell_m_(cell_m) {
    const Array2i size = CellOf(box.max()) + 1;
    Image<uint8_t>& finest = levels_.emplace_back(size.x(), size.y());
    for (const Vector2f& point : map) {
      if (!box.contains(point)) continue;
      const Array2i own = CellOf(point);
      for (int y = own.y() - 1; y <= std::min(own.y() + 1, size.y() - 1); ++y) {
        for (int x = own.x() - 1; x <= std::min(own.x() + 1, size.x() - 1); ++x) {
          constexpr uint8_t kByDistance[] = {255, 170, 120};
          finest.at(x, y) =
              std::max(finest.at(x, y), kByDistance[std::abs(x - own.x()) + std::abs(y - own.y())]);
        }
      }
    }
    for (int level = 1; level <= top; ++level) {
      Image<uint8_t> wider = levels_.back();
      for (const size_t shift : {size_t{1} << (level - 1), size_t(size.x()) << (level - 1)}) {
        for (size_t i = 0; i + shift < wider.pixels.size(); ++i)
          wider.pixels[i] = std::max(wider.pixels[i], wider.pixels[i + shift]);
      }
      levels_.push_back(std::move(wider));
    }
  }

  Array2i CellOf(const Vector2f& point) const {
    return ((point - corner_).array() / cell_m_).floor().cast<int>();
  }

  // Returns a bound on the sums of the cells, for all shifts from this one to 2^level more.
  int Bound(std::span<const Array2i> cells, const Array2i& shift, int level) const {
    const Image<uint8_t>& image = levels_[level];
    int sum = 0;
    for (const Array2i& cell : cells) {
      const auto x = static_cast<unsigned>(cell.x() + shift.x());
      const auto y = static_cast<unsigned>(cell.y() + shift.y());
      if (x < static_cast<unsigned>(image.width) && y < static_cast<unsigned>(image.height))
        sum += image.pixels[size_t{y} * image.width + x];
    }
    return sum;
  }

 private:
  const Vector2f corner_;
  const float cell_m_;
  std::vector<Image<uint8_t>> levels_;
};

struct SearchNode {
  auto operator<=>(const SearchNode&) const = default;

  int bound = 0;
  int depth = 0;  // Of two with one bound, the finer goes first.
  int heading = 0;
  int x = 0;
  int y = 0;
};

}  // namespace

std::vector<PlanarMatch> BranchAndBound(std::span<const Vector2f> map,
                                        std::span<const Vector2f> scan, float cell_m,
                                        const SearchWindow& window, float min_score) {
  constexpr size_t kMaxPoints = 120;
  constexpr float kMaxCells = 16e6;
  constexpr int kMaxNodes = 2'000'000;
  constexpr size_t kMaxMatches = 6;
  constexpr float kRivalShare = 0.85f;
  constexpr float kDistinctCells = 6;
  constexpr float kDistinctRad = 0.25f;
  std::vector<Vector2f> points(std::min(scan.size(), kMaxPoints));
  for (size_t i = 0; i < points.size(); ++i) points[i] = scan[i * scan.size() / points.size()];
  if (points.empty()) return {};
  std::ranges::sort(points, {}, [](const Vector2f& point) { return point.squaredNorm(); });
  Eigen::AlignedBox2f box;
  for (const Vector2f& point : map) box.extend(point);
  const float sight_m = window.reach_m + points.back().norm();
  box.clamp({window.position.array() - sight_m, window.position.array() + sight_m});
  if (box.isEmpty()) return {};
  cell_m = std::max(cell_m, box.sizes().maxCoeff() / std::sqrt(kMaxCells));

  // A step of the heading moves most points by less than a cell.
  const float step_rad = std::clamp(cell_m / points[points.size() * 4 / 5].norm(), 0.003f, 0.04f);
  const auto turns = static_cast<int>(window.reach_rad / step_rad);
  const auto reach = static_cast<int>(window.reach_m / cell_m);
  const int top =
      std::clamp(static_cast<int>(std::bit_width(static_cast<unsigned>(reach))) - 1, 1, 5);
  const LikelihoodPyramid pyramid(map, box, cell_m, top);
  const auto heading_of = [&](int index) {
    return window.heading_rad + step_rad * static_cast<float>(index - turns);
  };
  std::vector<std::vector<Array2i>> turned(2 * turns + 1);
  for (int i = 0; i < std::ssize(turned); ++i) {
    const Eigen::Matrix2f rotation = Eigen::Rotation2Df(heading_of(i)).matrix();
    for (const Vector2f& point : points)
      turned[i].push_back(pyramid.CellOf(window.position + rotation * point));
  }

  const float full = UINT8_MAX * static_cast<float>(points.size());
  std::vector<PlanarMatch> matches;
  std::priority_queue<SearchNode> open;
  const auto add = [&](int depth, int heading, int x, int y) {
    if (x > reach || y > reach) return;
    const int bound = pyramid.Bound(turned[heading], {x, y}, top - depth);
    if (static_cast<float>(bound) >= min_score * full) open.push({bound, depth, heading, x, y});
  };
  for (int heading = 0; heading < std::ssize(turned); ++heading) {
    for (int x = -reach; x <= reach; x += 1 << top) {
      for (int y = -reach; y <= reach; y += 1 << top) add(0, heading, x, y);
    }
  }
  // The nodes come best first, so each leaf is the best pose that is left.
  for (int count = 0; !open.empty() && matches.size() < kMaxMatches; ++count) {
    const auto [bound, depth, heading, x, y] = open.top();
    open.pop();
    const PlanarMatch match{window.position + cell_m * Vector2f(x, y), heading_of(heading),
                            static_cast<float>(bound) / full};
    if (match.score < min_score) break;
    if (count == kMaxNodes) return {};  // A rival may be among the rest.
    const float side_cells = static_cast<float>((1 << (top - depth)) - 1);
    const auto covers = [&](const PlanarMatch& found) {
      const float turn =
          std::remainder(found.heading_rad - match.heading_rad, 2 * std::numbers::pi_v<float>);
      return std::abs(turn) < kDistinctRad &&
             (found.position - match.position).norm() / cell_m + 1.5f * side_cells < kDistinctCells;
    };
    if (std::ranges::any_of(matches, covers)) continue;
    if (depth == top) {
      matches.push_back(match);
      min_score = std::max(min_score, kRivalShare * match.score);
      continue;
    }
    const int half = 1 << (top - depth - 1);
    for (int i = 0; i < 4; ++i) add(depth + 1, heading, x + i % 2 * half, y + i / 2 * half);
  }
  return matches;
}

}  // namespace voxhub
