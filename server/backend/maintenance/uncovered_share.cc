#include "server/backend/maintenance/uncovered_share.h"

#include <algorithm>
#include <cmath>

#include "gpu/raycaster.h"

namespace voxhub {

double UncoveredShare(gpu::Device& device, const gpu::LowResFrame& frame,
                      const Eigen::Isometry3d& map_T_camera,
                      std::span<const PlacedSubmap> submaps) {
  constexpr float kSlackVoxels = 2;
  constexpr float kSlackSigmas = 3;
  const std::vector<gpu::PlacedVolume> volumes = VolumesOf(submaps);
  if (volumes.empty()) return 1;
  gpu::Raycaster raycaster(device, frame.camera);
  raycaster.Render(device, volumes, map_T_camera);
  const Image<float> known = raycaster.DownloadDepth(device);

  const float slack_m = kSlackVoxels * submaps.front().grids->levels.front().voxel_size_m();
  int readings = 0;
  int novel = 0;
  for (int y = 1; y < known.height - 1; ++y) {
    for (int x = 1; x < known.width - 1; ++x) {
      const float z = frame.depth_m.at(x, y);
      if (z <= 0 || z > gpu::kMaxDepthM) continue;
      // Of the neighbours too, for the sake of outlines and slanted surfaces.
      float nearest = INFINITY;
      float farthest = 0;
      for (int i = 0; i < 9; ++i) {
        const float surface = known.at(x + i % 3 - 1, y + i / 3 - 1);
        if (surface > 0) nearest = std::min(nearest, surface);
        farthest = std::max(farthest, surface);
      }
      const float tolerance = slack_m + kSlackSigmas * frame.noise.SigmaM(z);
      ++readings;
      novel += z < nearest - tolerance || z > farthest + tolerance ? 1 : 0;
    }
  }
  return static_cast<double>(novel) / std::max(readings, 1);
}

}  // namespace voxhub
