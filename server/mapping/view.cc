#include "server/mapping/view.h"

#include <algorithm>
#include <vector>

#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"

namespace voxhub {

View RenderView(gpu::Device& device, gpu::Raycaster& raycaster,
                std::span<const PlacedSubmap> submaps, const Eigen::Isometry3d& map_T_camera,
                const ViewOptions& options) {
  raycaster.Render(device, VolumesOf(submaps), map_T_camera);
  const Image<float> depth_m = raycaster.DownloadDepth(device);
  std::vector<uint16_t> depth(depth_m.pixels.size());
  std::ranges::transform(depth_m.pixels, depth.begin(), [&options](float z) {
    const double units = z * options.depth_units_per_m + 0.5;
    return static_cast<uint16_t>(units > 0 && units < UINT16_MAX ? units : 0);
  });
  return {raycaster.camera(),
          options.depth_units_per_m,
          {Encoding::kDepthPaletteZstd, depth_m.width, depth_m.height, CompressDepth(depth)},
          options.color ? EncodeJpeg(raycaster.DownloadColor(device)) : EncodedImage()};
}

}  // namespace voxhub
