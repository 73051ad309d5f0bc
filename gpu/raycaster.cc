#include "gpu/raycaster.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "gpu/to_transform.h"

namespace voxhub::gpu {
namespace {

int Blocks(int pixels) { return (pixels - 1) / RayBoundsRef::kBlockSide + 1; }

// From much farther away, single precision could no longer take a step along a ray.
constexpr double kMaxDistanceVoxels = 1e5;

}  // namespace

Raycaster::Raycaster(Device& device, const Camera& camera)
    : camera_(camera),
      slices_(device, Blocks(camera.width), Blocks(camera.height)),
      depth_(device, camera.width, camera.height),
      packed_colors_(device, camera.width, camera.height),
      confidence_(device, camera.width, camera.height) {}

void Raycaster::Render(Device& device, std::vector<PlacedVolume> volumes,
                       const Eigen::Isometry3d& frame_T_camera) {
  Clear(device);
  Draw(device, std::move(volumes), frame_T_camera);
}

void Raycaster::Clear(Device& device) {
  depth_.Zero(device);
  packed_colors_.Zero(device);
}

void Raycaster::Draw(Device& device, std::vector<PlacedVolume> volumes,
                     const Eigen::Isometry3d& frame_T_camera) {
  // Fine before coarse, so that the wider tolerance decides whether two hits are one surface.
  std::ranges::stable_sort(volumes, {}, [](const auto& v) { return v.volume->voxel_size_m(); });
  for (const auto& [volume, frame_T_volume] : volumes) {
    if (volume->leaves().empty()) continue;
    const Eigen::Isometry3d camera_T_volume = frame_T_camera.inverse() * frame_T_volume;
    const Eigen::AlignedBox3d extent = volume->Bounds().transformed(camera_T_volume);
    const double voxel_m = volume->voxel_size_m();
    const double near_m = std::max<double>(extent.min().z() - kLeafSide * voxel_m, kMinDepthM);
    if (extent.max().z() <= near_m || extent.center().norm() > kMaxDistanceVoxels * voxel_m)
      continue;

    const Eigen::Affine3d camera_T_index = camera_T_volume * volume->volume_T_index();
    const RayBoundsRef bounds{
        slices_.ref(), static_cast<float>(near_m),
        static_cast<float>((extent.max().z() - near_m) / RayBoundsRef::kSlices)};
    slices_.Zero(device);
    device.Run(BoundRays{volume->grid(), camera_, ToTransform(camera_T_index), bounds});
    device.Run(CastRays{.grid = volume->grid(),
                        .camera = camera_,
                        .index_T_camera = ToTransform(camera_T_index.inverse()),
                        .bounds = bounds,
                        .confidence_per_weight = std::pow(volume->voxel_size_m(), -4.0f),
                        .depth = depth_.ref(),
                        .packed_colors = packed_colors_.ref(),
                        .confidence = confidence_.ref()});
  }
}

Image<float> Raycaster::DownloadDepth(Device& device) const {
  Image<float> image(camera_.width, camera_.height);
  depth_.Download(device, image.pixels.data());
  return image;
}

Image<Rgb> Raycaster::DownloadColor(Device& device) const {
  Image<Rgb> image(camera_.width, camera_.height);
  packed_colors_.Download(device, image.pixels.data());
  return image;
}

}  // namespace voxhub::gpu
