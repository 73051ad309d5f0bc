#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cstdint>
#include <map>
#include <unordered_map>
#include <vector>
#include "gpu/mesher.h"
#include "gpu/tsdf_volume.h"

namespace voxhub::gpu {

// A cube of a frame, in which volumes are averaged into one grid for each voxel size. The frame has
// no bounds and memory has, so a whole surface is made chunk by chunk. The meshes of neighbours
// have equal vertices where they meet.
class FusedChunk {
 public:
  using Index = std::array<int, 3>;
  // Those that may have a part of what is in the box.
  static std::vector<Index> IndicesFor(const Eigen::AlignedBox3d& box, float finest_voxel_m);

  struct Level {
    // Whether a voxel is of this chunk, and not of the rim that it shares with its neighbours.
    bool Owns(Int3 voxel) const {
      return own_voxels.contains(Eigen::Vector3i(voxel.x, voxel.y, voxel.z));
    }

    TsdfVolume volume;
    // The volume's origin in the frame, in its own voxels. It is the first voxel of a leaf.
    Eigen::Vector3i origin;
    Eigen::AlignedBox3i own_voxels;  // By their indices.
    std::unordered_map<LeafKey, int32_t> slots;
  };

  // Takes only what is near `region`.
  FusedChunk(Index index, float finest_voxel_m, const Eigen::AlignedBox3d& region);

  const Eigen::AlignedBox3d& box() const { return box_; }
  // By voxel size.
  const std::map<float, Level>& levels() const { return levels_; }

  void Add(Device& device, const PlacedVolume& source);

  // What a level has of the surface and finer ones lack, in the frame: the triangles whose first
  // vertex is in the region, with normals and without crumbs. Vertices are single-precision, and
  // count from the corner of the chunk `anchor`, whose index must be a multiple of kAnchorStep.
  static constexpr int kAnchorStep = 16;
  Mesh Surface(Device& device, Mesher& mesher, const Level& level, const Index& anchor = {}) const;
  static Eigen::Vector3d CornerOf(const Index& index, float finest_voxel_m);

 private:
  Level& LevelFor(Device& device, float voxel_m);

  Index index_;
  float finest_voxel_m_;
  Eigen::AlignedBox3d box_;
  Eigen::AlignedBox3d region_;
  std::map<float, Level> levels_;
};

}  // namespace voxhub::gpu
