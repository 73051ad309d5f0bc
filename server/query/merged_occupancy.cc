#include "server/query/merged_occupancy.h"

#include <algorithm>
#include <utility>

#include "server/map/layers/occupancy.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

// Takes the best surfel for each cell of a block and of a margin around it.
class Contest {
 public:
  // A surfel may be this far along its normal from a better one, and still be that surface seen
  // badly.
  static constexpr int kReachCells = 3;
  static constexpr int kMargin = kReachCells + 1;

  Contest(const BlockIndex& index, double cell_m)
      : first_(CellIn(index, 0) - kMargin), cell_m_(cell_m) {}

  void Enter(const MergedOccupancy::PlacedSurfel& placed, int confidence) {
    const int place = PlaceOf(placed.centre);
    if (place < 0) return;
    if (places_.empty()) places_.resize(size_t{kSide} * kSide * kSide, -1);
    if (places_[place] < 0) {
      places_[place] = static_cast<int>(entries_.size());
      entries_.push_back({placed, confidence});
    } else if (confidence > entries_[places_[place]].confidence) {
      entries_[places_[place]] = {placed, confidence};
    }
  }

  void Award(MergedOccupancy::Block& block) const {
    for (const Entry& entry : entries_) {
      const CellIndex cell = CellAt(entry.placed.centre, cell_m_) - first_ - kMargin;
      if (cell.minCoeff() < -1 || cell.maxCoeff() > kBlockSide || IsGhost(entry) ||
          IsSeenThrough(entry, block))
        continue;
      const bool inside = cell.minCoeff() >= 0 && cell.maxCoeff() < kBlockSide;
      (inside ? block.surfels : block.rim).push_back(entry.placed);
      if (inside) block.bounds.extend(entry.placed.centre);
    }
  }

 private:
  static constexpr int kSide = kBlockSide + 2 * kMargin;

  struct Entry {
    MergedOccupancy::PlacedSurfel placed;
    int confidence = 0;
  };

  int PlaceOf(const Vector3d& point) const {
    const CellIndex cell = CellAt(point, cell_m_) - first_;
    return cell.minCoeff() < 0 || cell.maxCoeff() >= kSide
               ? -1
               : (cell.x() * kSide + cell.y()) * kSide + cell.z();
  }

  // A thin thing has free cells all round it too, so one that was seen well always stays.
  bool IsSeenThrough(const Entry& entry, const MergedOccupancy::Block& block) const {
    constexpr int kSeenWell = 4;
    const auto& [centre, normal] = entry.placed;
    return entry.confidence < kSeenWell && block.IsFree(centre) &&
           block.IsFree(centre - cell_m_ * normal);
  }

  bool IsGhost(const Entry& entry) const {
    constexpr int kClearlyBetter = 3;
    for (int step = -kReachCells; step <= kReachCells; ++step) {
      const int place = PlaceOf(entry.placed.centre + step * cell_m_ * entry.placed.normal);
      if (place < 0 || places_[place] < 0) continue;
      const Entry& other = entries_[places_[place]];
      // The far side of a thin wall is a surface of its own.
      if (other.confidence >= entry.confidence + kClearlyBetter &&
          other.placed.normal.dot(entry.placed.normal) > -0.5)
        return true;
    }
    return false;
  }

  const CellIndex first_;
  const double cell_m_;
  std::vector<int> places_;
  std::vector<Entry> entries_;
};

}  // namespace

bool MergedOccupancy::Block::IsFree(const Vector3d& point) const {
  return std::ranges::any_of(free_space, [&point](const auto& layer) {
    return layer.first->free.IsFree(layer.second * point);
  });
}

MergedOccupancy::MergedOccupancy(const Map& map, const Region& region)
    : cell_m_(CellSizeM(map.voxel_size_m())),
      device_(map.MakeDevice()),
      submaps_(map.FindSubmaps(region)),
      spaces_(submaps_.size()) {
  for (const SubmapRef& submap : submaps_) {
    if (submap.bounds.surface.isEmpty()) continue;
    bounds_.surface.extend(submap.bounds.surface);
    bounds_.known.extend(submap.bounds.known);
  }
}

bool MergedOccupancy::Touches(const Eigen::AlignedBox3d& box) const {
  return std::ranges::any_of(
      submaps_, [&box](const SubmapRef& submap) { return submap.bounds.known.intersects(box); });
}

const MergedOccupancy::Block& MergedOccupancy::BlockAt(const BlockIndex& index) {
  if (const auto found = blocks_.find(index); found != blocks_.end()) return found->second;
  const Block& block = blocks_[index] = Assemble(index);
  held_bytes_ +=
      sizeof(Block) + (block.surfels.capacity() + block.rim.capacity()) * sizeof(PlacedSurfel);
  return block;
}

void MergedOccupancy::Trim() {
  constexpr size_t kMaxHeldBytes = 64 << 20;
  if (held_bytes_ < kMaxHeldBytes) return;
  blocks_.clear();
  std::ranges::fill(spaces_, nullptr);
  held_bytes_ = 0;
}

MergedOccupancy::Block MergedOccupancy::Assemble(const BlockIndex& index) {
  const Eigen::AlignedBox3d box = Grown(BoxOf(index, cell_m_), Contest::kMargin * cell_m_);
  Block block;
  Contest contest(index, cell_m_);
  for (size_t i = 0; i < submaps_.size(); ++i) {
    const SubmapRef& submap = submaps_[i];
    if (!submap.bounds.known.intersects(box)) continue;
    if (!spaces_[i]) {
      const absl::StatusOr<OccupancyPtr> loaded = submap.source->Load<OccupancyLayer>(*device_);
      status_.Update(loaded.status());
      spaces_[i] = loaded.value_or(std::make_shared<const OccupancyLayer>());
      held_bytes_ += spaces_[i]->Bytes();
    }
    const OccupancyLayer& space = *spaces_[i];
    const Eigen::Isometry3d submap_T_map = submap.map_T_submap.inverse();
    bool has_free_space = false;
    ForBlocksIn(box.transformed(submap_T_map), cell_m_, [&](const BlockIndex& own) {
      has_free_space = has_free_space || space.free.blocks.contains(own);
      const auto surfels = space.surfels.find(own);
      if (surfels == space.surfels.end()) return;
      for (const Surfel& surfel : surfels->second) {
        contest.Enter({submap.map_T_submap * surfel.centre.cast<double>(),
                       submap.map_T_submap.linear() * surfel.normal.cast<double>()},
                      surfel.confidence);
      }
    });
    if (has_free_space) block.free_space.emplace_back(spaces_[i], submap_T_map);
  }
  contest.Award(block);
  return block;
}

std::array<Occupancy, kBlockCells> MergedOccupancy::Cells(const BlockIndex& index,
                                                          const Eigen::AlignedBox3d& box,
                                                          const Eigen::AlignedBox3d& free_box) {
  const Block& block = BlockAt(index);
  std::array<Occupancy, kBlockCells> cells{};
  for (int offset = 0; offset < kBlockCells && !block.free_space.empty(); ++offset) {
    const Vector3d centre = CentreOf(CellIn(index, offset), cell_m_);
    if (free_box.contains(centre) && block.IsFree(centre)) cells[offset] = Occupancy::kFree;
  }
  const auto mark = [&](const Vector3d& point, Occupancy occupancy) {
    const CellIndex cell = CellAt(point, cell_m_);
    if (BlockOf(cell) == index && box.contains(point))
      cells[OffsetOf(cell)] = std::max(cells[OffsetOf(cell)], occupancy);
  };
  for (const std::vector<PlacedSurfel>* surfels : {&block.surfels, &block.rim}) {
    for (const auto& [centre, normal] : *surfels) {
      mark(centre, Occupancy::kOccupied);
      if (normal.isZero()) continue;
      // Carving stops short of a surface.
      mark(centre + cell_m_ * normal, Occupancy::kFree);
      // A submap's cells may be turned against the map's, and their centres alone would miss some.
      const Vector3d across = 0.4 * cell_m_ * normal.unitOrthogonal();
      for (const Vector3d& step : {across, Vector3d(normal.cross(across))}) {
        mark(centre + step, Occupancy::kOccupied);
        mark(centre - step, Occupancy::kOccupied);
      }
    }
  }
  return cells;
}

}  // namespace voxhub
