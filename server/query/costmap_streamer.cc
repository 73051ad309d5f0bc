#include "server/query/costmap_streamer.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <utility>

#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {
namespace {

int ReachCellsOf(const CostmapOptions& options) {
  return static_cast<int>(
      std::ceil(options.max_distance_m / options.planning.cell_m.value() - 1e-6));
}

}  // namespace

template <int kDimensions>
CostmapStreamer::Layer<kDimensions>::Layer(const CostmapOptions& options)
    : esdf_(ReachCellsOf(options)) {
  const int reach = ReachCellsOf(options);
  for (int squared = 0; squared <= reach * reach; ++squared) {
    const double share = std::sqrt(squared) * *options.planning.cell_m / options.max_distance_m;
    byte_of_squared_.push_back(static_cast<char>(std::lround(UINT8_MAX * std::min(share, 1.0))));
  }
}

template <int kDimensions>
std::vector<CostmapUpdate::Block> CostmapStreamer::Layer<kDimensions>::Update(Blocks blocks,
                                                                              BlockRange range) {
  static constexpr typename IncrementalEsdf<kDimensions>::Cells kUnknown{};
  if (kDimensions == 2) range.first[2] = range.last[2] = 0;
  const auto cells_in = [](const Blocks& all, const BlockIndex& index) -> const auto& {
    const auto found = all.find(index);
    return found == all.end() ? kUnknown : found->second;
  };
  for (const Blocks* all : {&blocks, &blocks_}) {
    for (const auto& [index, cells] : *all) {
      if (cells_in(blocks, index) == cells_in(blocks_, index)) continue;
      esdf_.Set(index, cells_in(blocks, index));
      sent_.erase(index);
    }
  }
  blocks_ = std::move(blocks);
  for (const BlockIndex& index : esdf_.Update()) sent_.erase(index);

  std::vector<CostmapUpdate::Block> changed;
  const std::set<BlockIndex> known = std::exchange(sent_, {});
  ForBlocksIn(Grown(range.Box(1), -1), 1, [&](const BlockIndex& index) {
    sent_.insert(index);
    if (known.contains(index)) return;
    const auto& cells = cells_in(blocks_, index);
    CostmapUpdate::Block& block = changed.emplace_back(
        CostmapUpdate::Block{index, {reinterpret_cast<const char*>(cells.data()), cells.size()}});
    for (const int16_t squared : esdf_.DistancesOf(index))
      block.distances += byte_of_squared_[squared];
  });
  return changed;
}

CostmapStreamer::CostmapStreamer(std::shared_ptr<const Map> map, const CostmapOptions& options,
                                 Post in_background)
    : map_(std::move(map)),
      options_(options),
      in_background_(std::move(in_background)),
      costmap_(options),
      field_(options) {}

absl::Status CostmapStreamer::SetRegion(const Eigen::AlignedBox3d& box) {
  ASSIGN_OR_RETURN(range_, BlockRange::Covering(box, options_));
  return absl::OkStatus();
}

absl::StatusOr<bool> CostmapStreamer::RefreshPermanent() {
  // A robot that maps changes its submap with each frame, and live obstacles bridge the time.
  constexpr absl::Duration kMinRest = absl::Milliseconds(500);
  constexpr int kRestsPerMaking = 5;
  if (!permanent_) {
    ASSIGN_OR_RETURN(permanent_, PermanentCostmap::Make(map_, range_, options_));
  } else if (!making_.valid()) {
    const bool has_rested =
        SteadyNow() - made_ > std::max(kMinRest, kRestsPerMaking * permanent_->making_time);
    const bool was_joined =
        permanent_->padded.component != ComponentNamed(*map_, options_.component);
    if (permanent_->range == range_ && !was_joined && !(has_rested && permanent_->IsOutdated()))
      return false;
    const auto promise =
        std::make_shared<std::promise<absl::StatusOr<std::unique_ptr<PermanentCostmap>>>>();
    making_ = promise->get_future();
    in_background_([promise, map = map_, range = range_, options = options_] {
      promise->set_value(
          CatchToStatus([&] { return PermanentCostmap::Make(map, range, options); }));
    });
    return false;
  } else if (making_.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
    return false;
  } else {
    ASSIGN_OR_RETURN(permanent_, making_.get());
  }
  made_ = SteadyNow();
  return true;
}

absl::StatusOr<std::optional<CostmapUpdate>> CostmapStreamer::Next(bool is_due) {
  RETURN_IF_ERROR(map_->CheckExists());
  ASSIGN_OR_RETURN(const bool is_new, RefreshPermanent());
  const uint64_t version = options_.planning.live ? options_.planning.live->version() : 0;
  if (std::exchange(live_version_, version) == version && !is_new && !is_due) return std::nullopt;

  PermanentCostmap& permanent = *permanent_;
  permanent.space.Trim();
  const LiveObstaclePoints live =
      FindLiveObstacles(options_.planning, permanent.searched, permanent.space);
  CostmapUpdate update{.range = permanent.range,
                       .component = permanent.padded.component,
                       .robot_stamp_ns = live.robot_stamp_ns};

  PlaneGrid<Occupancy> plane = permanent.plane.cells;
  permanent.plane.Mark(live, plane);
  Layer<2>::Blocks plane_blocks;
  plane.ForEach([&plane_blocks](int x, int y, Occupancy occupancy) {
    if (occupancy != Occupancy::kUnknown)
      plane_blocks[BlockOf({x, y, 0})][OffsetOf({0, x, y})] = occupancy;
  });
  update.costmap = costmap_.Update(std::move(plane_blocks), permanent.range);
  if (!options_.with_distance_field) return update;

  Layer<3>::Blocks blocks = permanent.blocks;
  for (const Eigen::Vector3d& point : live.points) {
    const CellIndex cell = CellAt(point, plane.cell_m);
    if (permanent.padded.box.contains(point))
      blocks[BlockOf(cell)][OffsetOf(cell)] = Occupancy::kOccupied;
  }
  update.distance_field = field_.Update(std::move(blocks), permanent.range);
  return update;
}

}  // namespace voxhub
