#include <algorithm>
#include <array>
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/formats.h"
#include "server/query/keep_out_zones.h"

namespace voxhub {
namespace {

// The side of OctoMap's root, in cells. It is centred on the origin.
constexpr int kRootCells = 1 << 16;

// A cube as OctoMap's binary format has it: two bits for each of its eight parts, and then those
// parts that are split in turn. OctoMap's own tree would take seventy times the memory.
struct Node {
  // The bits of a part are its Occupancy, or this.
  static constexpr int kSplit = 3;

  int kind = static_cast<int>(Occupancy::kUnknown);
  std::string bytes;
  uint64_t count = 0;  // Of the nodes, itself included.
};

template <typename MakePart>
Node Split(const CellIndex& low, int side, const MakePart& make_part) {
  Node node{Node::kSplit, std::string(2, 0), 1};
  std::array<int, 8> kinds{};
  for (int i = 0; i < 8; ++i) {
    const Node part = make_part(low + side / 2 * CellIndex(i & 1, i >> 1 & 1, i >> 2), side / 2);
    kinds[i] = part.kind;
    node.bytes[i / 4] = static_cast<char>(node.bytes[i / 4] | part.kind << 2 * (i % 4));
    node.bytes += part.bytes;
    node.count += part.count;
  }
  if (kinds[0] == Node::kSplit || std::ranges::count(kinds, kinds[0]) < 8) return node;
  return {kinds[0], "", kinds[0] == 0 ? 0u : 1u};
}

Node OfCells(const std::array<Occupancy, kBlockCells>& cells, const CellIndex& low, int side) {
  if (side > 1)
    return Split(low, side,
                 [&cells](const CellIndex& part, int half) { return OfCells(cells, part, half); });
  const auto kind = static_cast<int>(cells[OffsetOf(low)]);
  return {kind, "", kind == 0 ? 0u : 1u};
}

Node NodeOf(MergedOccupancy& space, const KeepOutZones& zones, const ExportOptions& options,
            const CellIndex& low, int side) {
  const Eigen::AlignedBox3d& region = options.region.box;
  const Eigen::AlignedBox3d box(low.cast<double>() * space.cell_m(),
                                (low + side).cast<double>() * space.cell_m());
  if (!region.intersects(box) || !space.Touches(box) || options.cancelled()) return {};
  if (side > kBlockSide)
    return Split(low, side, [&](const CellIndex& part, int half) {
      return NodeOf(space, zones, options, part, half);
    });
  space.Trim();
  std::array<Occupancy, kBlockCells> cells = space.Cells(BlockOf(low), region, region);
  zones.Mark(BlockOf(low), space.cell_m(), cells);
  return OfCells(cells, low, side);
}

}  // namespace

absl::StatusOr<Exported> ExportOctomap(Map& map, const ExportOptions& options) {
  MergedOccupancy space(map, options.region, options.cell_m);
  const double reach_m = space.cell_m() * kRootCells / 2;
  const Eigen::AlignedBox3d bounds = space.bounds().known.intersection(options.region.box);
  if (!bounds.isEmpty() && std::max(bounds.max().maxCoeff(), -bounds.min().minCoeff()) > reach_m) {
    return Invalid("an OctoMap reaches ", reach_m,
                   " m from the origin, and the map lies beyond; give a region");
  }
  ASSIGN_OR_RETURN(const KeepOutZones zones,
                   KeepOutZones::Read(map, options.region.component, /*flushes=*/true));
  Node root = NodeOf(space, zones, options, CellIndex::Constant(-kRootCells / 2), kRootCells);
  if (options.cancelled()) return absl::CancelledError("the export was stopped");
  RETURN_IF_ERROR(space.status());
  return FileOf(
      options.format,
      absl::StrFormat("# Octomap OcTree binary file\nid OcTree\nsize %d\nres %.9g\ndata\n",
                      root.count, space.cell_m()),
      std::move(root.bytes));
}

}  // namespace voxhub
