#include "server/map/layers/occupancy_codec.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <utility>
#include "storage/byte_planes.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

enum DiscPlane { kHeads, kOffsets, kCentres, kNormals, kConfidences, kDiscPlaneCount };

constexpr int kStepsPerCell = 32;
constexpr float kNormalSteps = 16;

// No submap reaches farther.
bool IsNear(const BlockIndex& index) {
  return std::ranges::all_of(index, [](int i) { return i > -(1 << 20) && i < 1 << 20; });
}

}  // namespace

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

std::string EncodeDiscs(const Discs& discs, double cell_m) {
  std::array<BytePlane, kDiscPlaneCount> planes;
  for (const auto& [index, block] : discs) {
    planes[kHeads].PutWhole(index);
    planes[kHeads].PutWhole(static_cast<uint16_t>(block.size()));
    int last_offset = 0;
    for (const Disc& disc : block) {
      const CellIndex steps = (CellAt(disc.centre.cast<double>(), cell_m / kStepsPerCell) -
                               CellIn(index, 0) * kStepsPerCell)
                                  .max(0)
                                  .min(kBlockSide * kStepsPerCell - 1);
      const int offset = OffsetOf(steps / kStepsPerCell);
      planes[kOffsets].PutWhole(static_cast<int16_t>(offset - std::exchange(last_offset, offset)));
      for (const int step : steps) planes[kCentres].Put(step % kStepsPerCell);
      for (const float lean : disc.normal)
        planes[kNormals].Put(static_cast<int>(std::lround(lean * kNormalSteps)));
      planes[kConfidences].Put(disc.confidence);
    }
  }
  return PackPlanes(planes);
}

absl::StatusOr<Discs> DecodeDiscs(absl::string_view bytes, double cell_m) {
  std::array<BytePlane, kDiscPlaneCount> planes;
  if (!UnpackPlanes(bytes, planes)) return Damaged("grid");
  Discs discs;
  while (planes[kHeads].has_more()) {
    const auto index = planes[kHeads].TakeWhole<BlockIndex>();
    std::vector<Disc>& block = discs[index];
    block.resize(planes[kHeads].TakeWhole<uint16_t>());
    if (!IsNear(index) || (!block.empty() && !planes[kOffsets].has_more())) return Damaged("grid");
    int offset = 0;
    for (Disc& disc : block) {
      offset = (offset + planes[kOffsets].TakeWhole<int16_t>()) & (kBlockCells - 1);
      Eigen::Array3d cells = CellIn(index, offset).cast<double>();
      for (double& cell : cells)
        cell += (planes[kCentres].Take() % kStepsPerCell + 0.5) / kStepsPerCell;
      disc.centre = (cells * cell_m).cast<float>();
      for (float& lean : disc.normal) lean = static_cast<int8_t>(planes[kNormals].Take());
      disc.normal.normalize();
      disc.confidence = static_cast<int8_t>(planes[kConfidences].Take());
    }
  }
  if (!std::ranges::all_of(planes, &BytePlane::spent)) return Damaged("grid");
  return discs;
}

}  // namespace voxhub
