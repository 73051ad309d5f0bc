#include "client/costmap_blocks.h"

#include <utility>

namespace voxhub::client {
namespace {

constexpr int kCostmapBlockSide = 16;

// Updates the blocks, forgets those outside the range, and paints the rest. Returns nothing unless
// they are sound and fill it.
template <typename Blocks>
std::optional<DistanceField> Painted(google::protobuf::RepeatedPtrField<v1::CostmapBlock>& news,
                                     int dimensions, const v1::CostmapUpdate& update,
                                     Blocks& blocks) {
  constexpr int kSide = kCostmapBlockSide;
  const int depth = dimensions == 3 ? kSide : 1;
  const size_t block_cells = size_t{kSide} * kSide * depth;
  for (v1::CostmapBlock& block : news) {
    if (block.index_size() != dimensions || block.occupancy().size() != block_cells ||
        block.distances().size() != block_cells)
      return std::nullopt;
    const std::array index{block.index(0), block.index(1), dimensions == 3 ? block.index(2) : 0};
    blocks[index] = std::move(block);
  }
  Eigen::Array3i first(update.first_block().data());
  Eigen::Array3i last(update.last_block().data());
  if (dimensions == 2) first.z() = last.z() = 0;
  std::erase_if(blocks, [&](const auto& entry) {
    const Eigen::Array3i index(entry.first.data());
    return (index < first).any() || (index > last).any();
  });
  if (blocks.empty() ||
      (last.cast<double>() - first.cast<double>() + 1).prod() != static_cast<double>(blocks.size()))
    return std::nullopt;

  const Eigen::Array3i sides(kSide, kSide, depth);
  DistanceField field{update.cell_size_m(), first.cast<double>() * kSide * update.cell_size_m(),
                      (last - first + 1) * sides};
  field.occupancy.resize(blocks.size() * block_cells);
  field.distances_m.resize(field.occupancy.size());
  const auto step_m = static_cast<float>(update.max_distance_m() / UINT8_MAX);
  for (const auto& [index, block] : blocks) {
    const Eigen::Array3i corner = (Eigen::Array3i(index.data()) - first) * sides;
    const char* occupancy = block.occupancy().data();
    const char* distances = block.distances().data();
    for (int z = 0; z < depth; ++z) {
      for (int y = 0; y < kSide; ++y) {
        const int row =
            ((corner.z() + z) * field.size.y() + corner.y() + y) * field.size.x() + corner.x();
        for (int x = 0; x < kSide; ++x) {
          const int offset = (x * kSide + y) * depth + z;
          field.occupancy[row + x] = static_cast<Occupancy>(occupancy[offset]);
          field.distances_m[row + x] = step_m * static_cast<uint8_t>(distances[offset]);
        }
      }
    }
  }
  return field;
}

}  // namespace

absl::StatusOr<Costmap> CostmapBlocks::Apply(v1::CostmapUpdate& update) {
  const absl::Status malformed = absl::DataLossError("the server sent a malformed costmap");
  if (update.first_block_size() != 3 || update.last_block_size() != 3 ||
      !(update.cell_size_m() > 0))
    return malformed;
  Costmap costmap{.component = update.component(), .received = std::chrono::steady_clock::now()};
  if (update.has_robot_stamp_ns()) costmap.robot_stamp_ns = update.robot_stamp_ns();
  std::optional<DistanceField> plane = Painted(*update.mutable_costmap(), 2, update, plane_);
  if (!plane) return malformed;
  costmap.plane = {plane->cell_size_m, plane->origin.head<2>(),     plane->size.x(),
                   plane->size.y(),    std::move(plane->occupancy), std::move(plane->distances_m)};
  if (field_.empty() && update.distance_field().empty()) return costmap;
  std::optional<DistanceField> field = Painted(*update.mutable_distance_field(), 3, update, field_);
  if (!field) return malformed;
  costmap.field = *std::move(field);
  return costmap;
}

}  // namespace voxhub::client
