#include "server/query/ground.h"

#include <algorithm>
#include <cmath>
#include <queue>

#include "absl/container/inlined_vector.h"
#include "server/query/floor_survey.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

// Smaller cells would have mostly noise for their slope.
constexpr double kMinGroundCellM = 0.1;
// The floor ends where it falls by this much.
constexpr float kMinDropM = 0.12f;

// These are the heights of the level surfaces in a cell's column.
using Levels = absl::InlinedVector<float, 2>;

PlaneGrid<Levels> FindLevels(MergedOccupancy& space, const Eigen::AlignedBox3d& box,
                             double cell_m) {
  constexpr float kSameLevelM = 0.02f;
  PlaneGrid<Levels> levels(box, cell_m);
  const auto add = [&levels](const Vector3d& point) {
    Levels* column = levels.Under(point);
    const auto z = static_cast<float>(point.z());
    const auto is_same = [z](float other) { return std::abs(other - z) < kSameLevelM; };
    if (column != nullptr && std::ranges::none_of(*column, is_same)) column->push_back(z);
  };
  ForBlocksIn(box, space.cell_m(), [&](const BlockIndex& index) {
    space.Trim();
    if (!space.Touches(BoxOf(index, space.cell_m()))) return;
    for (const MergedOccupancy::PlacedSurfel& surfel : space.BlockAt(index).surfels) {
      if (surfel.normal.z() >= kMinFloorNormalZ) ForPointsOf(surfel, space.cell_m(), add);
    }
  });
  return levels;
}

// This is the growth of the floor. Cells are taken in the order of their distance from floor that
// was seen, so that a connected floor is finished before any gap in it is bridged.
class GroundGrowth {
 public:
  GroundGrowth(const PlaneGrid<Levels>& levels, Ground& ground, const Eigen::AlignedBox3d& box)
      : levels_(levels), ground_(ground), gaps_m_(box, ground.cell_m, INFINITY) {}

  void Seed(const Vector3d& point) {
    // A hand-held camera keeps its height only so well.
    constexpr float kToleranceM = 0.15f;
    // A guess from the track counts as if floor had been seen this far away.
    constexpr float kGuessGapM = 1.5f;
    const Eigen::Array2i last =
        ground_.first + Eigen::Array2i(ground_.image.width, ground_.image.height) - 1;
    const Eigen::Array2i own = CellAt(point, ground_.cell_m).head<2>();
    const Eigen::Array2i cell = own.max(ground_.first).min(last);
    const auto outside_m =
        static_cast<float>((own - cell).cast<double>().matrix().norm() * ground_.cell_m);
    Offer(cell.x(), cell.y(), static_cast<float>(point.z()), kGuessGapM + outside_m,
          outside_m > 0 ? 0 : kToleranceM);
  }

  void Run() {
    // This is a slope of 20 degrees, or a lesser one with noise.
    constexpr float kMaxSlope = 0.36f;
    // Beyond a gap the floor may differ by this much more for each metre, up to a bound.
    constexpr float kGapSlope = 0.1f;
    constexpr float kMaxGapStepM = 0.1f;
    const auto cell_m = static_cast<float>(ground_.cell_m);
    while (!open_.empty()) {
      const auto [gap_m, x, y] = open_.top();
      open_.pop();
      if (gap_m > *gaps_m_.Find(x, y)) continue;
      const float step_m = kMaxSlope * cell_m;
      const float tolerance_m =
          std::max(std::min(step_m + kGapSlope * gap_m, kMaxGapStepM), step_m);
      for (const auto& [dx, dy] : {std::pair(1, 0), {-1, 0}, {0, 1}, {0, -1}})
        Offer(x + dx, y + dy, ground_.Find(x, y)->height_m, gap_m + cell_m, tolerance_m);
    }
  }

 private:
  void Offer(int x, int y, float height_m, float gap_m, float tolerance_m) {
    float* known_gap_m = gaps_m_.Find(x, y);
    if (known_gap_m == nullptr || *known_gap_m == 0) return;
    GroundCell cell{height_m};
    for (const float level_m : *levels_.Find(x, y)) {
      if (std::abs(level_m - height_m) > tolerance_m) continue;
      tolerance_m = std::abs(level_m - height_m);
      cell = {level_m, true};
      gap_m = 0;
    }
    if (gap_m >= *known_gap_m) return;
    *known_gap_m = gap_m;
    *ground_.Find(x, y) = cell;
    open_.emplace(gap_m, x, y);
  }

  using Entry = std::tuple<float, int, int>;

  const PlaneGrid<Levels>& levels_;
  Ground& ground_;
  PlaneGrid<float> gaps_m_;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> open_;
};

void MarkDrops(MergedOccupancy& space, const PlaneGrid<Levels>& levels, Ground& ground) {
  // An edge hides what lies just behind it, so a drop reaches this far back over unseen floor.
  constexpr double kShadowM = 0.3;
  constexpr double kProbeDepthM = 0.25;
  // Less than this is an outlier of the depth camera, such as a reflection in the floor.
  constexpr double kMinDropM2 = 0.15;
  ground.ForEach([&](int x, int y, GroundCell& cell) {
    if (cell.is_seen) return;
    Vector3d probe = CentreOf({x, y, 0}, ground.cell_m);
    probe.z() = cell.height_m - kProbeDepthM;
    const auto is_below = [&cell](float level_m) { return level_m < cell.height_m - kMinDropM; };
    cell.is_drop = std::ranges::any_of(*levels.Find(x, y), is_below) || space.IsFree(probe);
  });
  std::vector<std::pair<int, int>> drops;
  for (const std::vector<Eigen::Array2i>& cells :
       ground.ConnectedComponents([](const GroundCell& cell) { return cell.is_drop; })) {
    const bool is_large = cells.size() * ground.cell_m * ground.cell_m >= kMinDropM2;
    for (const Eigen::Array2i& cell : cells) {
      ground.Find(cell.x(), cell.y())->is_drop = is_large;
      if (is_large) drops.emplace_back(cell.x(), cell.y());
    }
  }
  for (double reach_m = 0; reach_m < kShadowM - ground.cell_m / 2; reach_m += ground.cell_m) {
    for (const auto& [x, y] : std::exchange(drops, {})) {
      for (const auto& [dx, dy] : {std::pair(1, 0), {-1, 0}, {0, 1}, {0, -1}}) {
        GroundCell* cell = ground.Find(x + dx, y + dy);
        if (cell != nullptr && !cell->is_seen && !std::exchange(cell->is_drop, true))
          drops.emplace_back(x + dx, y + dy);
      }
    }
  }
}

}  // namespace

Ground GrowGround(MergedOccupancy& space, const Eigen::AlignedBox3d& box,
                  std::span<const Vector3d> floor_track) {
  const double cell_m = std::max(space.cell_m(), kMinGroundCellM);
  const PlaneGrid<Levels> levels = FindLevels(space, box, cell_m);
  Ground ground(box, cell_m);
  GroundGrowth growth(levels, ground, box);
  for (const Vector3d& point : floor_track) growth.Seed(point);
  growth.Run();
  MarkDrops(space, levels, ground);
  return ground;
}

}  // namespace voxhub
