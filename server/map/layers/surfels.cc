#include "server/map/layers/surfels.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include "absl/container/flat_hash_map.h"

namespace voxhub {
namespace {

using Eigen::Vector3f;

// Of the places in one cell where the distance changes sign between two voxels.
struct Crossings {
  Vector3f point_sum = Vector3f::Zero();
  // A surface cuts the edges along an axis as often as its normal leans that way.
  Vector3f normal_sum = Vector3f::Zero();
  int weight_sum = 0;
  int count = 0;
  int level = 0;
};

// A distance rises by one voxel from one to the next. Much more is where the shadow behind an edge
// meets free space.
constexpr float kMaxRiseVoxels = 2;

using CellKey = std::pair<BlockIndex, int>;
using Tally = absl::flat_hash_map<CellKey, Crossings>;

// A crossing stands for a square of a voxel's size across its edge. This returns where the square
// is sampled along each side.
std::vector<float> OffsetsAcross(float voxel_m, double cell_m) {
  const auto count = static_cast<int>(voxel_m / cell_m + 1.1);
  std::vector<float> offsets_m(count);
  for (int i = 0; i < count; ++i) offsets_m[i] = voxel_m * ((i + 0.5f) / count - 0.5f);
  return offsets_m;
}

void TallyLevel(const gpu::HostGrid& grid, int level, double cell_m, bool fills_voxels,
                Tally& tally) {
  const std::vector<float> offsets_m =
      fills_voxels ? OffsetsAcross(grid.voxel_size_m, cell_m) : std::vector<float>{0};
  const auto add = [&](const Vector3f& point, int axis, float rise, int weight) {
    const CellIndex cell = CellAt(point.cast<double>(), cell_m);
    Crossings& sums =
        tally.try_emplace({BlockOf(cell), OffsetOf(cell)}, Crossings{.level = level}).first->second;
    if (sums.level != level) return;
    sums.point_sum += point;
    sums.normal_sum[axis] += std::copysign(1.0f, rise);
    sums.weight_sum += weight;
    ++sums.count;
  };
  const gpu::HostGridReader reader(grid);
  for (size_t leaf = 0; leaf < grid.leaves.size(); ++leaf) {
    const uint32_t* voxels = &grid.voxels[leaf * gpu::kLeafVoxels];
    const gpu::Int3 first = gpu::FirstVoxel(grid.leaves[leaf]);
    for (int axis = 0; axis < 3; ++axis) {
      const Eigen::Vector3i beyond =
          Eigen::Vector3i(first.x, first.y, first.z) + gpu::kLeafSide * Eigen::Vector3i::Unit(axis);
      const uint32_t* next_leaf = reader.LeafAt({beyond.x(), beyond.y(), beyond.z()});
      const int stride = 64 >> 3 * axis;
      const int last = (gpu::kLeafSide - 1) * stride;
      for (int v = 0; v < gpu::kLeafVoxels; ++v) {
        const uint32_t here = voxels[v];
        const uint32_t next = (v & last) != last     ? voxels[v + stride]
                              : next_leaf != nullptr ? next_leaf[v - last]
                                                     : 0;
        if ((here ^ next) >> 31 == 0 || here == 0 || next == 0) continue;
        const float rise = gpu::DistanceOf(next) - gpu::DistanceOf(here);
        if (std::abs(rise) > kMaxRiseVoxels) continue;

        const gpu::Int3 index = gpu::VoxelAt(grid.leaves[leaf], v);
        Vector3f point =
            (Eigen::Array3i(index.x, index.y, index.z) - gpu::kGridCentre).cast<float>();
        point[axis] -= gpu::DistanceOf(here) / rise;
        point *= grid.voxel_size_m;
        for (const float a : offsets_m) {
          for (const float b : offsets_m) {
            add(point + a * Vector3f::Unit((axis + 1) % 3) + b * Vector3f::Unit((axis + 2) % 3),
                axis, rise, gpu::WeightOf(here));
          }
        }
      }
    }
  }
}

}  // namespace

Surfels FindSurfels(std::span<const gpu::HostGrid> levels, double cell_m, bool fills_voxels) {
  // A weight is in units of its voxel size to the fourth power, as in gpu::Raycaster.
  constexpr int kConfidencePerLevel = 8;
  constexpr float kMinAgreement = 0.3f;
  Tally tally;
  for (int level = 0; level < std::ssize(levels); ++level)
    TallyLevel(levels[level], level, cell_m, fills_voxels, tally);
  std::vector<std::pair<CellKey, Crossings>> cells(tally.begin(), tally.end());
  std::ranges::sort(cells, {}, [](const auto& cell) { return cell.first; });
  Surfels surfels;
  for (const auto& [key, sums] : cells) {
    const auto count = static_cast<float>(sums.count);
    const auto weight_bits =
        static_cast<int>(std::bit_width(static_cast<unsigned>(sums.weight_sum / sums.count)));
    surfels[key.first].push_back({sums.point_sum / count,
                                  sums.normal_sum.norm() < kMinAgreement * count
                                      ? Vector3f::Zero()
                                      : sums.normal_sum.normalized(),
                                  weight_bits - kConfidencePerLevel * sums.level});
  }
  return surfels;
}

size_t BytesOf(const Surfels& surfels) {
  size_t bytes = 0;
  for (const auto& [index, block] : surfels) bytes += block.size() * sizeof(Surfel);
  return bytes;
}

}  // namespace voxhub
