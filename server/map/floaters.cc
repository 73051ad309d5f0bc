#include "server/map/floaters.h"

#include <algorithm>
#include <bit>
#include <unordered_map>
#include <vector>

namespace voxhub {
namespace {

using Eigen::AlignedBox3i;
using Eigen::Vector3i;

// Across, in any direction. A head and shoulders.
constexpr double kMaxSizeM = 0.6;

// The voxels of a leaf that are behind a surface lie in this.
AlignedBox3i NegativeBox(gpu::LeafKey key, uint32_t negative_mask) {
  const gpu::Int3 first = gpu::FirstVoxel(key);
  AlignedBox3i box(Vector3i(first.x, first.y, first.z));
  for (int axis = 0; axis < 3; ++axis) {
    const uint32_t planes = negative_mask >> 8 * axis & 255;
    box.min()[axis] += std::countr_zero(planes);
    box.max()[axis] += static_cast<int>(std::bit_width(planes)) - 1;
  }
  return box;
}

class Pieces {
 public:
  Pieces(gpu::Device& device, const gpu::TsdfVolume& volume, const FreeSpace& free)
      : volume_(volume), free_(free), negative_masks_(volume.LeafNegativeMasks(device)) {
    for (int leaf = 0; leaf < std::ssize(negative_masks_); ++leaf) {
      if (negative_masks_[leaf] != 0) unvisited_[volume.leaves()[leaf]] = leaf;
    }
  }

  std::vector<int32_t> SlotsOfFloaters() {
    std::vector<int32_t> slots;
    for (int leaf = 0; leaf < std::ssize(negative_masks_); ++leaf) {
      if (unvisited_.contains(volume_.leaves()[leaf]) && Floats(leaf)) {
        for (const int member : FloaterAround(leaf)) slots.push_back(member + 1);
      }
    }
    return slots;
  }

 private:
  AlignedBox3i BoxOf(int leaf) const {
    return NegativeBox(volume_.leaves()[leaf], negative_masks_[leaf]);
  }

  bool Floats(int leaf) const {
    return free_.IsFree(volume_.volume_T_index() * BoxOf(leaf).cast<double>().center());
  }

  // The leaves of the piece that has this one, or none if it is large or mostly not afloat.
  std::vector<int> FloaterAround(int first) {
    std::vector<int> piece = {first};
    unvisited_.erase(volume_.leaves()[first]);
    AlignedBox3i bounds = BoxOf(first);
    for (size_t i = 0; i < piece.size(); ++i) {
      const AlignedBox3i box = BoxOf(piece[i]);
      bounds.extend(box);
      if (bounds.sizes().maxCoeff() * volume_.voxel_size_m() > kMaxSizeM) {
        // They may yet anchor another.
        for (const int leaf : piece) unvisited_[volume_.leaves()[leaf]] = leaf;
        return {};
      }
      const AlignedBox3i reach(box.min() - Vector3i::Ones(), box.max() + Vector3i::Ones());
      for (int around = 0; around < 27; ++around) {
        const Vector3i voxel =
            box.min() +
            gpu::kLeafSide * Vector3i(around % 3 - 1, around / 3 % 3 - 1, around / 9 - 1);
        const auto next = unvisited_.find(gpu::KeyOf({voxel.x(), voxel.y(), voxel.z()}));
        if (next == unvisited_.end() || !reach.intersects(BoxOf(next->second))) continue;
        piece.push_back(next->second);
        unvisited_.erase(next);
      }
    }
    const auto afloat = std::ranges::count_if(piece, [this](int leaf) { return Floats(leaf); });
    return 2 * afloat > std::ssize(piece) ? piece : std::vector<int>();
  }

  const gpu::TsdfVolume& volume_;
  const FreeSpace& free_;
  const std::vector<uint32_t> negative_masks_;
  std::unordered_map<gpu::LeafKey, int> unvisited_;
};

}  // namespace

void RemoveFloaters(gpu::Device& device, gpu::TsdfDecay& decay, Submap& submap) {
  if (submap.free.blocks.empty()) return;
  for (gpu::TsdfVolume& level : submap.levels)
    decay.Empty(device, Pieces(device, level, submap.free).SlotsOfFloaters(), level);
  device.Wait();
}

}  // namespace voxhub
