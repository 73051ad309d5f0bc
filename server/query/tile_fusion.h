#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <vector>

#include "gpu/mesher.h"
#include "server/map/map.h"

namespace voxhub {

// This class fuses a finished submap with those that overlap it, in its own frame. Each place is
// left to the oldest submap that has seen it, so the tiles of all of them make one surface.
class TileFusion {
 public:
  TileFusion(const Map& map, const SubmapRef& own, TrajectoryId component);

  // This is never 0, and changes when a submap that reaches into the box is replaced, comes, goes
  // or moves against this one.
  uint64_t SignatureOf(const Eigen::AlignedBox3d& box) const;
  // Returns the finest level. The box must lie in one FusedChunk.
  absl::StatusOr<gpu::Mesh> MeshOf(const Eigen::AlignedBox3d& box, gpu::Device& device,
                                   gpu::Mesher& mesher) const;

 private:
  struct Member {
    SubmapRef submap;
    Eigen::Isometry3d own_T_submap;
    Eigen::AlignedBox3d bounds;  // Its surface lies in this, in the frame of the own one.
  };

  const SubmapId own_;
  const double voxel_m_;
  std::vector<Member> members_;  // The oldest is first, and the own one is among them.
};

}  // namespace voxhub
