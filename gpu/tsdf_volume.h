#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <span>
#include <unordered_map>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/grid_layout.h"
#include "gpu/host_grid.h"

namespace voxhub::gpu {

// Owns one grid on the device. The host keeps only the list of its leaves, which only grows.
class TsdfVolume {
 public:
  TsdfVolume(Device& device, float voxel_size_m);
  TsdfVolume(Device& device, const HostGrid& content);

  GridRef grid() const;
  float voxel_size_m() const { return voxel_size_m_; }
  Eigen::Affine3d volume_T_index() const;
  // Leaf i is in slot i + 1.
  const std::vector<LeafKey>& leaves() const { return leaves_; }
  // Of all leaves, in the volume's frame.
  Eigen::AlignedBox3d Bounds() const;
  // About what it takes on the device.
  size_t Bytes() const;

  // `keys` are distinct and new. Throws DeviceError, with nothing changed, if they do not fit.
  void AddLeaves(Device& device, std::span<const LeafKey> keys);

  // Counts changes. A kernel that changes a leaf marks it with a new revision.
  uint32_t revision() const { return revision_; }
  uint32_t NewRevision() { return ++revision_; }
  std::vector<uint32_t> LeafRevisions(Device& device) const;
  // Of each leaf; see NegativeMaskBits.
  std::vector<uint32_t> LeafNegativeMasks(Device& device) const;

  // Makes this volume, which is empty or an earlier state of `source`, equal to it.
  void CatchUp(Device& device, const TsdfVolume& source);

  HostGrid Download(Device& device) const;

 private:
  float voxel_size_m_;
  uint32_t revision_ = 0;
  std::vector<LeafKey> leaves_;
  Eigen::AlignedBox3d index_bounds_;
  std::unordered_map<int, int> node_by_top_offset_;

  Buffer<int32_t> tables_;  // The top table, then the nodes.
  Buffer<LeafKey> keys_;
  Buffer<uint32_t> revisions_;
  Buffer<uint32_t> negative_mask_;
  Buffer<uint32_t> voxels_;
  Buffer<uint32_t> colors_;
  Buffer<TableEntry> new_entries_;
};

// A volume, and where it lies in some frame.
struct PlacedVolume {
  const TsdfVolume* volume = nullptr;
  Eigen::Isometry3d frame_T_volume = Eigen::Isometry3d::Identity();
};

}  // namespace voxhub::gpu
