#include "server/map/layers/occupancy_codec.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <optional>
#include <utility>
#include "storage/byte_planes.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

enum SurfelPlane { kHeads, kOffsets, kCentres, kNormals, kConfidences, kSurfelPlaneCount };

constexpr int kStepsPerCell = 32;
constexpr float kNormalSteps = 16;

// No submap reaches farther.
bool IsNear(const BlockIndex& index) {
  return std::ranges::all_of(index, [](int i) { return i > -(1 << 20) && i < 1 << 20; });
}

// It stands for a node with children, in place of log-odds.
constexpr int8_t kInnerNode = INT8_MAX;

void PutNode(const OccupancyOctree::Tree& tree, OccupancyOctree::Node node, BytePlane& plane) {
  plane.Put(node.first_child == 0 ? node.log_odds : kInnerNode);
  for (int i = 0; i < 8 && node.first_child != 0; ++i)
    PutNode(tree, tree[node.first_child + i], plane);
}

// Returns nothing if the plane holds no such node.
std::optional<OccupancyOctree::Node> TakeNode(BytePlane& plane, int side,
                                              OccupancyOctree::Tree& tree) {
  if (!plane.has_more()) return std::nullopt;
  const auto value = static_cast<int8_t>(plane.Take());
  if (std::abs(value) <= OccupancyOctree::kMaxLogOdds) return OccupancyOctree::Node{0, value};
  if (value != kInnerNode || side == 1) return std::nullopt;
  std::array<OccupancyOctree::Node, 8> children;
  for (OccupancyOctree::Node& child : children) {
    const std::optional<OccupancyOctree::Node> taken = TakeNode(plane, side / 2, tree);
    if (!taken) return std::nullopt;
    child = *taken;
  }
  tree.insert(tree.end(), children.begin(), children.end());
  return OccupancyOctree::Node{static_cast<uint16_t>(tree.size() - 8)};
}

}  // namespace

std::string EncodeOctree(const OccupancyOctree& octree) {
  std::array<BytePlane, 2> planes;
  for (const auto& [index, tree] : std::map(octree.trees.begin(), octree.trees.end())) {
    planes[0].PutWhole(index);
    PutNode(*tree, tree->front(), planes[1]);
  }
  return PackPlanes(planes);
}

absl::StatusOr<OccupancyOctree> DecodeOctree(absl::string_view bytes, double leaf_m) {
  std::array<BytePlane, 2> planes;
  if (!UnpackPlanes(bytes, planes)) return Damaged("grid");
  OccupancyOctree octree{leaf_m};
  while (planes[0].has_more()) {
    const auto index = planes[0].TakeWhole<BlockIndex>();
    OccupancyOctree::Tree tree(1);
    const std::optional<OccupancyOctree::Node> root = TakeNode(planes[1], kBlockSide, tree);
    if (!root || !IsNear(index)) return Damaged("grid");
    tree.front() = *root;
    octree.trees[index] = std::make_shared<const OccupancyOctree::Tree>(tree);
  }
  if (!std::ranges::all_of(planes, &BytePlane::spent)) return Damaged("grid");
  return octree;
}

std::string EncodeFreeSpace(const FreeSpace& free) {
  std::array<BytePlane, 1> plane;
  for (const auto& [index, block] : free.blocks) {
    plane[0].PutWhole(index);
    plane[0].PutWhole(block);
  }
  return PackPlanes(plane);
}

absl::StatusOr<FreeSpace> DecodeFreeSpace(absl::string_view bytes, double cell_m) {
  std::array<BytePlane, 1> plane;
  FreeSpace free{cell_m};
  bool sound = UnpackPlanes(bytes, plane);
  while (sound && plane[0].has_more()) {
    const auto index = plane[0].TakeWhole<BlockIndex>();
    free.blocks[index] = plane[0].TakeWhole<FreeSpace::Block>();
    sound = IsNear(index);
  }
  if (!sound || !plane[0].spent()) return Damaged("grid");
  return free;
}

std::string EncodeSurfels(const Surfels& surfels, double cell_m) {
  std::array<BytePlane, kSurfelPlaneCount> planes;
  for (const auto& [index, block] : surfels) {
    planes[kHeads].PutWhole(index);
    planes[kHeads].PutWhole(static_cast<uint16_t>(block.size()));
    int last_offset = 0;
    for (const Surfel& surfel : block) {
      const CellIndex steps = (CellAt(surfel.centre.cast<double>(), cell_m / kStepsPerCell) -
                               CellIn(index, 0) * kStepsPerCell)
                                  .max(0)
                                  .min(kBlockSide * kStepsPerCell - 1);
      const int offset = OffsetOf(steps / kStepsPerCell);
      planes[kOffsets].PutWhole(static_cast<int16_t>(offset - std::exchange(last_offset, offset)));
      for (const int step : steps) planes[kCentres].Put(step % kStepsPerCell);
      for (const float lean : surfel.normal)
        planes[kNormals].Put(static_cast<int>(std::lround(lean * kNormalSteps)));
      planes[kConfidences].Put(surfel.confidence);
    }
  }
  return PackPlanes(planes);
}

absl::StatusOr<Surfels> DecodeSurfels(absl::string_view bytes, double cell_m) {
  std::array<BytePlane, kSurfelPlaneCount> planes;
  if (!UnpackPlanes(bytes, planes)) return Damaged("grid");
  Surfels surfels;
  while (planes[kHeads].has_more()) {
    const auto index = planes[kHeads].TakeWhole<BlockIndex>();
    std::vector<Surfel>& block = surfels[index];
    block.resize(planes[kHeads].TakeWhole<uint16_t>());
    if (!IsNear(index) || (!block.empty() && !planes[kOffsets].has_more())) return Damaged("grid");
    int offset = 0;
    for (Surfel& surfel : block) {
      offset = (offset + planes[kOffsets].TakeWhole<int16_t>()) & (kBlockCells - 1);
      Eigen::Array3d cells = CellIn(index, offset).cast<double>();
      for (double& cell : cells)
        cell += (planes[kCentres].Take() % kStepsPerCell + 0.5) / kStepsPerCell;
      surfel.centre = (cells * cell_m).cast<float>();
      for (float& lean : surfel.normal) lean = static_cast<int8_t>(planes[kNormals].Take());
      surfel.normal.normalize();
      surfel.confidence = static_cast<int8_t>(planes[kConfidences].Take());
    }
  }
  if (!std::ranges::all_of(planes, &BytePlane::spent)) return Damaged("grid");
  return surfels;
}

}  // namespace voxhub
