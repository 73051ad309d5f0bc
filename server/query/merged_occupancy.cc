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
  // A surfel may be `reach_cells` along its normal from a better one, and still be that surface
  // seen badly.
  Contest(const BlockIndex& index, double cell_m, int reach_cells)
      : reach_cells_(reach_cells),
        side_(kBlockSide + 2 * margin()),
        first_(CellIn(index, 0) - margin()),
        cell_m_(cell_m) {}

  int margin() const { return reach_cells_ + 1; }

  void Enter(const MergedOccupancy::PlacedSurfel& placed, int confidence) {
    const int place = PlaceOf(placed.centre);
    if (place < 0) return;
    if (places_.empty()) places_.resize(static_cast<size_t>(side_) * side_ * side_, -1);
    if (places_[place] < 0) {
      places_[place] = static_cast<int>(entries_.size());
      entries_.push_back({placed, confidence});
    } else if (confidence > entries_[places_[place]].confidence) {
      entries_[places_[place]] = {placed, confidence};
    }
  }

  void Award(MergedOccupancy::Block& block) const {
    for (const Entry& entry : entries_) {
      const CellIndex cell = CellAt(entry.placed.centre, cell_m_) - first_ - margin();
      if (cell.minCoeff() < -1 || cell.maxCoeff() > kBlockSide || IsGhost(entry) ||
          IsSeenThrough(entry, block))
        continue;
      const bool inside = cell.minCoeff() >= 0 && cell.maxCoeff() < kBlockSide;
      (inside ? block.surfels : block.rim).push_back(entry.placed);
      if (inside) block.bounds.extend(entry.placed.centre);
    }
  }

 private:
  struct Entry {
    MergedOccupancy::PlacedSurfel placed;
    int confidence = 0;
  };

  int PlaceOf(const Vector3d& point) const {
    const CellIndex cell = CellAt(point, cell_m_) - first_;
    return cell.minCoeff() < 0 || cell.maxCoeff() >= side_
               ? -1
               : (cell.x() * side_ + cell.y()) * side_ + cell.z();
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
    for (int step = -reach_cells_; step <= reach_cells_; ++step) {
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

  const int reach_cells_;
  const int side_;
  const CellIndex first_;
  const double cell_m_;
  std::vector<int> places_;
  std::vector<Entry> entries_;
};

std::vector<SubmapRef> SubmapsIn(const Map& map, const Region& region,
                                 const std::optional<Eigen::Isometry3d>& map_T_frame) {
  if (!map_T_frame) return map.FindSubmaps(region);
  const Eigen::Isometry3d frame_T_map = map_T_frame->inverse();
  std::vector<SubmapRef> submaps = map.FindSubmaps({.component = region.component});
  for (SubmapRef& submap : submaps) {
    submap.map_T_submap = frame_T_map * submap.map_T_submap;
    const SubmapBounds own = submap.source->bounds();
    submap.bounds.surface = Transformed(own.surface, submap.map_T_submap);
    submap.bounds.known = Transformed(own.known, submap.map_T_submap);
  }
  std::erase_if(submaps, [&](const SubmapRef& submap) {
    return !submap.bounds.known.intersects(region.box);
  });
  return submaps;
}

}  // namespace

// The octrees are fused as if the views of each came after those of the older ones. Where they know
// nothing, as beyond their range, a place is free if it was ever seen through.
bool MergedOccupancy::Block::IsFree(const Vector3d& point) const {
  constexpr int kMaxEarlierLogOdds = OccupancyOctree::kMaxLogOdds - 1;
  int log_odds = 0;
  for (const FreeLayer& layer : free_space) {
    log_odds = std::clamp(log_odds, -kMaxEarlierLogOdds, kMaxEarlierLogOdds) +
               layer.fine->octree.LogOddsAt(layer.submap_T_frame * point);
  }
  if (log_odds != 0) return log_odds < 0;
  if (lasers.IsFree(point, laser_reach_m)) return true;
  return std::ranges::any_of(free_space, [&point](const FreeLayer& layer) {
    return layer.coarse->free.IsFree(layer.submap_T_frame * point);
  });
}

MergedOccupancy::MergedOccupancy(const Map& map, const Region& region, std::optional<double> cell_m,
                                 const std::optional<Eigen::Isometry3d>& map_T_frame)
    : usual_cell_m_(CellSizeM(map.voxel_size_m())),
      cell_m_(cell_m.value_or(usual_cell_m_)),
      device_(map.MakeDevice()),
      submaps_(SubmapsIn(map, region, map_T_frame)),
      layers_(submaps_.size()),
      scan_layers_(submaps_.size()) {
  for (const SubmapRef& submap : submaps_) {
    if (submap.bounds.surface.isEmpty()) continue;
    bounds_.surface.extend(submap.bounds.surface);
    bounds_.known.extend(submap.bounds.known);
  }
}

bool MergedOccupancy::Touches(const Eigen::AlignedBox3d& box) const {
  return std::ranges::any_of(
             submaps_,
             [&box](const SubmapRef& submap) { return submap.bounds.known.intersects(box); }) ||
         std::ranges::any_of(points_, [&](const auto& block) {
           return BoxOf(block.first, cell_m_).intersects(box);
         });
}

const MergedOccupancy::Block& MergedOccupancy::BlockAt(const BlockIndex& index) {
  if (const auto found = blocks_.find(index); found != blocks_.end()) return found->second;
  const Block& block = blocks_[index] = Assemble(index);
  held_bytes_ +=
      sizeof(Block) + (block.surfels.capacity() + block.rim.capacity()) * sizeof(PlacedSurfel);
  return block;
}

bool MergedOccupancy::IsFree(const Vector3d& point) {
  Trim();
  return BlockAt(BlockOf(CellAt(point, cell_m_))).IsFree(point);
}

void MergedOccupancy::Trim() {
  constexpr size_t kMaxHeldBytes = 64 << 20;
  if (held_bytes_ < kMaxHeldBytes) return;
  blocks_.clear();
  std::ranges::fill(layers_, Layers());
  std::ranges::fill(scan_layers_, nullptr);
  held_bytes_ = 0;
}

template <typename Layer>
std::shared_ptr<const Layer> MergedOccupancy::Load(const SubmapRef& submap) {
  const absl::StatusOr<std::shared_ptr<const Layer>> loaded = submap.source->Load<Layer>(*device_);
  status_.Update(loaded.status());
  if (!loaded.ok()) return std::make_shared<const Layer>();
  held_bytes_ += (*loaded)->Bytes();
  return *loaded;
}

const MergedOccupancy::Layers& MergedOccupancy::LayersOf(size_t submap) {
  Layers& layers = layers_[submap];
  if (layers.coarse) return layers;
  layers = {Load<OccupancyLayer>(submaps_[submap]), Load<OctreeLayer>(submaps_[submap])};
  if (cell_m_ < kFineCellM) {
    layers.fine_surfels = Load<VoxelSurfelLayer>(submaps_[submap]);
  } else if (cell_m_ < usual_cell_m_) {
    layers.fine_surfels = Load<FineSurfelLayer>(submaps_[submap]);
  }
  return layers;
}

MergedLasers MergedOccupancy::LasersIn(const Eigen::AlignedBox3d& box) {
  MergedLasers lasers;
  for (size_t i = 0; i < submaps_.size(); ++i) {
    if (!submaps_[i].bounds.surface.intersects(box)) continue;
    if (!scan_layers_[i]) scan_layers_[i] = Load<ScanLayer>(submaps_[i]);
    lasers.Add({scan_layers_[i], submaps_[i].map_T_submap}, box);
  }
  return lasers;
}

MergedOccupancy::Block MergedOccupancy::Assemble(const BlockIndex& index) {
  constexpr double kGhostReachUsualCells = 3;
  constexpr double kMaxGhostReachCells = 12;
  const double reach_cells = std::round(kGhostReachUsualCells * usual_cell_m_ / cell_m_);
  Contest contest(index, cell_m_,
                  static_cast<int>(std::clamp(reach_cells, 1.0, kMaxGhostReachCells)));
  const Eigen::AlignedBox3d box = Grown(BoxOf(index, cell_m_), contest.margin() * cell_m_);
  Block block;
  for (size_t i = 0; i < submaps_.size(); ++i) {
    const SubmapRef& submap = submaps_[i];
    if (!submap.bounds.known.intersects(box)) continue;
    const auto& [coarse, octree, fine] = LayersOf(i);
    const Eigen::Isometry3d submap_T_frame = submap.map_T_submap.inverse();
    const Eigen::AlignedBox3d own_box = box.transformed(submap_T_frame);
    const Surfels& surfels = fine ? fine->surfels : coarse->surfels;
    ForBlocksIn(own_box, fine ? fine->cell_m : usual_cell_m_, [&](const BlockIndex& own) {
      const auto found = surfels.find(own);
      if (found == surfels.end()) return;
      for (const Surfel& surfel : found->second) {
        contest.Enter({submap.map_T_submap * surfel.centre.cast<double>(),
                       submap.map_T_submap.linear() * surfel.normal.cast<double>()},
                      surfel.confidence);
      }
    });
    bool has_free_space = false;
    ForBlocksIn(own_box, usual_cell_m_, [&, &free = coarse->free](const BlockIndex& own) {
      has_free_space = has_free_space || free.blocks.contains(own);
    });
    if (has_free_space) block.free_space.push_back({coarse, octree, submap_T_frame});
  }
  // The votes of the grids have settled these, so no other surfel makes a ghost of one.
  constexpr int kLaserConfidence = 12;
  block.lasers = LasersIn(box);
  block.laser_reach_m = cell_m_ / 2 + 1e-6;
  for (const auto& [point, normal] : block.lasers.WallsIn(box))
    contest.Enter({point, normal}, kLaserConfidence);
  contest.Award(block);
  if (const auto added = points_.find(index); added != points_.end()) {
    for (const Vector3d& point : added->second) {
      block.surfels.push_back({point, Vector3d::Zero()});
      block.bounds.extend(point);
    }
  }
  return block;
}

void MergedOccupancy::AddPoints(std::span<const Vector3d> points) {
  for (const Vector3d& point : points) {
    const BlockIndex index = BlockOf(CellAt(point, cell_m_));
    points_[index].push_back(point);
    blocks_.erase(index);
    bounds_.surface.extend(point);
    bounds_.known.extend(point);
  }
}

const MergedOccupancy::PlacedSurfel* MergedOccupancy::SurfelIn(const CellIndex& cell) {
  auto found = blocks_.find(BlockOf(cell));
  if (found == blocks_.end()) {
    BlockAt(BlockOf(cell));
    found = blocks_.find(BlockOf(cell));
  }
  Block& block = found->second;
  if (block.surfels.empty()) return nullptr;
  if (block.surfel_places.empty()) {
    block.surfel_places.resize(kBlockCells, -1);
    held_bytes_ += kBlockCells * sizeof(int16_t);
    for (size_t i = 0; i < std::min<size_t>(block.surfels.size(), kBlockCells); ++i)
      block.surfel_places[OffsetOf(CellAt(block.surfels[i].centre, cell_m_))] =
          static_cast<int16_t>(i);
  }
  const int place = block.surfel_places[OffsetOf(cell)];
  return place < 0 ? nullptr : &block.surfels[place];
}

bool MergedOccupancy::HasSurfaceAt(const Vector3d& point, double tolerance_m) {
  const auto is_near = [&](const CellIndex& cell) {
    const PlacedSurfel* surfel = SurfelIn(cell);
    if (surfel == nullptr) return false;
    const Vector3d offset = point - surfel->centre;
    return std::abs(offset.dot(surfel->normal)) <= tolerance_m &&
           offset.norm() <= tolerance_m + cell_m_;
  };
  const CellIndex home = CellAt(point, cell_m_);
  if (is_near(home)) return true;
  // Each axis is tried from the middle outwards, since most points are on a surface.
  const auto reach = static_cast<int>(std::ceil(tolerance_m / cell_m_));
  const auto outwards = [](int i) { return i % 2 == 0 ? -i / 2 : (i + 1) / 2; };
  for (int x = 0; x <= 2 * reach; ++x) {
    for (int y = 0; y <= 2 * reach; ++y) {
      for (int z = 0; z <= 2 * reach; ++z) {
        if (is_near(home + CellIndex(outwards(x), outwards(y), outwards(z)))) return true;
      }
    }
  }
  return false;
}

std::array<Occupancy, kBlockCells> MergedOccupancy::Cells(const BlockIndex& index,
                                                          const Eigen::AlignedBox3d& box,
                                                          const Eigen::AlignedBox3d& free_box) {
  const Block& block = BlockAt(index);
  std::array<Occupancy, kBlockCells> cells{};
  for (int offset = 0; offset < kBlockCells && !(block.free_space.empty() && block.lasers.empty());
       ++offset) {
    const Vector3d centre = CentreOf(CellIn(index, offset), cell_m_);
    if (free_box.contains(centre) && block.IsFree(centre)) cells[offset] = Occupancy::kFree;
  }
  const auto mark = [&](const Vector3d& point, Occupancy occupancy) {
    const CellIndex cell = CellAt(point, cell_m_);
    if (BlockOf(cell) == index && box.contains(point))
      cells[OffsetOf(cell)] = std::max(cells[OffsetOf(cell)], occupancy);
  };
  for (const std::vector<PlacedSurfel>* surfels : {&block.surfels, &block.rim}) {
    for (const PlacedSurfel& surfel : *surfels) {
      ForPointsOf(surfel, cell_m_,
                  [&](const Vector3d& point) { mark(point, Occupancy::kOccupied); });
      // Carving stops short of a surface.
      if (!surfel.normal.isZero()) mark(surfel.centre + cell_m_ * surfel.normal, Occupancy::kFree);
    }
  }
  return cells;
}

}  // namespace voxhub
