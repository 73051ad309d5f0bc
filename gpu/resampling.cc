#include "gpu/resampling.h"

#include <algorithm>
#include <unordered_map>

#include "gpu/to_transform.h"

namespace voxhub::gpu {

std::vector<LeafKey> LeavesReached(const PlacedVolume& source, const Eigen::Affine3d& index_T_frame,
                                   const Eigen::AlignedBox3d& wanted) {
  const Eigen::Affine3d index_T_source =
      index_T_frame * source.frame_T_volume * source.volume->volume_T_index();
  const auto leaf_at = [](const Eigen::Vector3d& voxel) -> Eigen::Array3i {
    return ((voxel.array() + 0.5) / kLeafSide).floor().cast<int>();
  };
  std::vector<LeafKey> keys;
  for (const LeafKey key : source.volume->leaves()) {
    const Int3 first = FirstVoxel(key);
    const Eigen::Array3d corner(first.x, first.y, first.z);
    // A little less than the leaf, so that one aligned with the chunk reaches no neighbour.
    const Eigen::AlignedBox3d box = Eigen::AlignedBox3d(corner - 0.4, corner + 7.4)
                                        .transformed(index_T_source)
                                        .intersection(wanted);
    if (box.isEmpty()) continue;
    const Eigen::Array3i low = leaf_at(box.min());
    const Eigen::Array3i high = leaf_at(box.max());
    for (int x = low.x(); x <= high.x(); ++x) {
      for (int y = low.y(); y <= high.y(); ++y) {
        for (int z = low.z(); z <= high.z(); ++z)
          keys.push_back(KeyOf({x * kLeafSide, y * kLeafSide, z * kLeafSide}));
      }
    }
  }
  std::ranges::sort(keys);
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  return keys;
}

void FillUnseen(Device& device, const PlacedVolume& source, TsdfVolume& volume) {
  const Eigen::AlignedBox3d inside(Eigen::Vector3d::Constant(kLeafSide),
                                   Eigen::Vector3d::Constant(kGridSide - kLeafSide - 1));
  std::unordered_map<LeafKey, int32_t> slot_of;
  for (const LeafKey key : volume.leaves()) slot_of.emplace(key, slot_of.size() + 1);
  std::vector<int32_t> slots;
  std::vector<LeafKey> new_keys;
  for (const LeafKey key : LeavesReached(source, volume.volume_T_index().inverse(), inside)) {
    const auto [slot, is_new] = slot_of.try_emplace(key, slot_of.size() + 1);
    if (is_new) new_keys.push_back(key);
    slots.push_back(slot->second);
  }
  if (slots.empty()) return;
  volume.AddLeaves(device, new_keys);
  Buffer<int32_t> device_slots;
  device_slots.Write(device, slots);
  const Eigen::Affine3d source_T_index =
      (source.frame_T_volume * source.volume->volume_T_index()).inverse() * volume.volume_T_index();
  device.Run(MergeVoxels{.to = volume.grid(),
                         .slots = device_slots.data(),
                         .slot_count = static_cast<int>(slots.size()),
                         .from = {source.volume->grid(), ToTransform(source_T_index)},
                         .fills_only = true});
  device.Wait();
}

}  // namespace voxhub::gpu
