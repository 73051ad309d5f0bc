#include "gpu/tsdf_volume.h"

#include <algorithm>
#include <climits>
#include <numeric>

namespace voxhub::gpu {
namespace {

// Kernels address voxels with 32 bits.
constexpr size_t kMaxSlots = INT_MAX / kLeafVoxels;

}  // namespace

TsdfVolume::TsdfVolume(Device& device, float voxel_size_m) : voxel_size_m_(voxel_size_m) {
  AddLeaves(device, {});
}

TsdfVolume::TsdfVolume(Device& device, const HostGrid& content)
    : voxel_size_m_(content.voxel_size_m) {
  AddLeaves(device, content.leaves);
  voxels_.Write(device, content.voxels, kLeafVoxels);
  colors_.Write(device, content.colors, kLeafVoxels);
  revisions_.Write(device, std::vector<uint32_t>(leaves_.size(), NewRevision()), 1);
  std::vector<int32_t> all(leaves_.size());
  std::iota(all.begin(), all.end(), 1);
  Buffer<int32_t> slots;
  slots.Write(device, all);
  device.Run(FindNegativeMasks{grid(), {slots.data(), static_cast<int>(all.size())}});
  device.Wait();
}

GridRef TsdfVolume::grid() const {
  return {.top = tables_.data(),
          .nodes = tables_.data() + kTopEntries,
          .keys = keys_.data(),
          .revisions = revisions_.data(),
          .negative_mask = negative_mask_.data(),
          .voxels = voxels_.data(),
          .colors = colors_.data(),
          .leaf_count = static_cast<int>(leaves_.size()),
          .voxel_size_m = voxel_size_m_};
}

Eigen::Affine3d TsdfVolume::volume_T_index() const {
  return Eigen::Scaling(double{voxel_size_m_}) *
         Eigen::Translation3d(Eigen::Vector3d::Constant(-kGridCentre));
}

Eigen::AlignedBox3d TsdfVolume::Bounds() const {
  return leaves_.empty() ? index_bounds_ : index_bounds_.transformed(volume_T_index());
}

size_t TsdfVolume::Bytes() const {
  return sizeof(uint32_t) * (kTopEntries + node_by_top_offset_.size() * kNodeEntries +
                             2 * leaves_.size() * kLeafVoxels);
}

void TsdfVolume::AddLeaves(Device& device, std::span<const LeafKey> keys) {
  const size_t first_slot = leaves_.size() + 1;
  const size_t slots = first_slot + keys.size();
  if (slots > kMaxSlots) throw DeviceError("a grid is full; use a larger voxel size");

  std::unordered_map<int, int> nodes = node_by_top_offset_;
  std::vector<TableEntry> entries;
  Eigen::AlignedBox3d bounds = index_bounds_;
  auto slot = static_cast<int>(first_slot);
  for (const LeafKey key : keys) {
    const Int3 first = FirstVoxel(key);
    const auto [node, is_new] = nodes.try_emplace(TopOffset(first), nodes.size() + 1);
    if (is_new) entries.push_back({node->first, node->second});
    entries.push_back({kTopEntries + node->second * kNodeEntries + NodeOffset(first), slot++});
    const Eigen::Vector3d corner(first.x, first.y, first.z);
    bounds.extend(corner).extend(corner + Eigen::Vector3d::Constant(kLeafSide));
  }

  tables_.Reserve(device, kTopEntries + (nodes.size() + 1) * kNodeEntries);
  keys_.Reserve(device, slots);
  revisions_.Reserve(device, slots);
  negative_mask_.Reserve(device, slots);
  voxels_.Reserve(device, slots * kLeafVoxels);
  colors_.Reserve(device, slots * kLeafVoxels);
  new_entries_.Write(device, entries);

  keys_.Write(device, keys, first_slot);
  device.Run(
      WriteTableEntries{new_entries_.data(), static_cast<int>(entries.size()), tables_.data()});
  leaves_.insert(leaves_.end(), keys.begin(), keys.end());
  node_by_top_offset_ = std::move(nodes);
  index_bounds_ = bounds;
}

std::vector<uint32_t> TsdfVolume::LeafRevisions(Device& device) const {
  return revisions_.Read(device, leaves_.size(), 1);
}

std::vector<uint32_t> TsdfVolume::LeafNegativeMasks(Device& device) const {
  return negative_mask_.Read(device, leaves_.size(), 1);
}

void TsdfVolume::CatchUp(Device& device, const TsdfVolume& source) {
  if (revision_ == source.revision_) return;
  AddLeaves(device, std::span(source.leaves_).subspan(leaves_.size()));
  device.Run(CopyChangedLeaves{source.grid(), grid(), revision_});
  revision_ = source.revision_;
}

HostGrid TsdfVolume::Download(Device& device) const {
  const size_t count = leaves_.size() * kLeafVoxels;
  HostGrid grid{voxel_size_m_, leaves_, std::vector<uint32_t>(count), std::vector<uint32_t>(count)};
  device.DownloadAll(std::array{voxels_.TransferTo(grid.voxels, kLeafVoxels),
                                colors_.TransferTo(grid.colors, kLeafVoxels)});
  return grid;
}

}  // namespace voxhub::gpu
