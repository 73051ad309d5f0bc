#pragma once

#include <memory>
#include <numeric>
#include <utility>
#include <vector>

#include "gpu/cpu/cpu_device.h"
#include "gpu/mesh.h"
#include "gpu/mesher.h"
#include "gpu/raycaster.h"
#include "server/map/submap.h"
#include "tools/simulator/exact_frames.h"

namespace voxhub::gpu {

// The sphere is around the grid's origin.
inline std::vector<Surfel> SphereOfSurfels(int count, float radius_voxels) {
  constexpr float kGoldenAngle = 2.399963f;
  std::vector<Surfel> surfels;
  for (int i = 0; i < count; ++i) {
    const float z = static_cast<float>(2 * i + 1) / static_cast<float>(count) - 1;
    const float angle = kGoldenAngle * static_cast<float>(i);
    const Float3 normal =
        Float3{std::cos(angle), std::sin(angle), 0} * std::sqrt(1 - z * z) + Float3{0, 0, z};
    surfels.push_back({Float3{1, 1, 1} * kGridCentre + normal * radius_voxels, normal, 0xFF204060});
  }
  return surfels;
}

// A device with a submap on it, whose frame is the world's.
struct Workbench {
  explicit Workbench(std::unique_ptr<Device> owned = MakeCpuDevice(), float voxel_size_m = 0.02f,
                     const Camera& camera = kOddCamera)
      : device(std::move(owned)),
        pyramid(*device, camera, {}, voxel_size_m),
        submap(Submap::For(*device, pyramid)) {}

  void Integrate(const FrameImages& images, const Eigen::Isometry3d& world_T_camera) {
    pyramid.Prepare(*device, images.depth_m, images.color);
    submap.Integrate(*device, integrator, pyramid, world_T_camera);
  }

  std::vector<PlacedVolume> Volumes() const {
    std::vector<PlacedVolume> volumes;
    for (const TsdfVolume& level : submap.levels) volumes.push_back({&level});
    return volumes;
  }

  FrameImages Render(const Eigen::Isometry3d& world_T_camera) const {
    Raycaster raycaster(*device, pyramid.levels().front().camera);
    raycaster.Render(*device, Volumes(), world_T_camera);
    return {raycaster.DownloadDepth(*device), raycaster.DownloadColor(*device)};
  }

  Mesh MeshOf(const TsdfVolume& volume) const {
    std::vector<int32_t> slots(volume.leaves().size());
    std::iota(slots.begin(), slots.end(), 1);
    return Weld(Mesher(*device).Triangulate(*device, volume, slots));
  }

  std::unique_ptr<Device> device;
  FramePyramid pyramid;
  TsdfIntegrator integrator;
  Submap submap;
};

}  // namespace voxhub::gpu
