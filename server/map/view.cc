#include "server/map/view.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "server/map/layers/occupancy.h"

namespace voxhub {

namespace {

// Returns whether enough of its surface faces the camera, and is not behind what is drawn already.
// A few surfels always show through the pinholes of a wall, and are not worth loading a submap.
bool MayShow(const OccupancyLayer& space, const Eigen::Isometry3f& camera_T_submap,
             const gpu::Camera& camera, const Image<float>& depth_m) {
  const auto cell_m = static_cast<float>(space.free.cell_m);
  constexpr double kMinImageShare = 0.002;
  constexpr double kMinOwnShare = 0.05;
  const double min_area_px = kMinImageShare * static_cast<double>(depth_m.pixels.size());
  double facing_px = 0;
  double shown_px = 0;
  for (const auto& [index, block] : space.surfels) {
    for (const Surfel& surfel : block) {
      const Eigen::Vector3f p = camera_T_submap * surfel.centre;
      if (p.norm() < 2 * cell_m) return true;
      if (p.z() < gpu::kMinDepthM ||
          (camera_T_submap.linear() * surfel.normal).dot(p) > 0.5f * p.norm())
        continue;
      const Eigen::Array2f pixel(camera.fx * p.x() / p.z() + camera.cx,
                                 camera.fy * p.y() / p.z() + camera.cy);
      const Eigen::Array2f inside =
          pixel.max(0).min(Eigen::Array2f(camera.width - 1, camera.height - 1)).round();
      if ((pixel - inside).abs().maxCoeff() > 1 + camera.fx * cell_m / p.z()) continue;
      const float drawn_m = depth_m.at(static_cast<int>(inside.x()), static_cast<int>(inside.y()));
      const float side_px = camera.fx * cell_m / p.z();
      facing_px += side_px * side_px;
      if (drawn_m == 0 || p.z() < drawn_m + 2 * cell_m) shown_px += side_px * side_px;
      if (shown_px > min_area_px) return true;
    }
  }
  return shown_px > kMinOwnShare * facing_px;
}

// Returns the depth.
absl::StatusOr<Image<float>> Draw(gpu::Device& device, gpu::Raycaster& raycaster,
                                  RenderList render_list, const Eigen::Isometry3d& map_T_camera) {
  constexpr size_t kSubmapsAtOnce = 3;
  auto& [batch, others] = render_list;
  std::ranges::stable_sort(others, {}, [&](const SubmapRef& submap) {
    return (submap.map_T_submap.translation() - map_T_camera.translation()).norm();
  });
  Image<float> depth_m(raycaster.camera().width, raycaster.camera().height);
  const auto draw = [&](std::vector<PlacedSubmap>& submaps) {
    raycaster.Draw(device, VolumesOf(submaps), map_T_camera);
    depth_m = raycaster.DownloadDepth(device);
    submaps.clear();
  };
  raycaster.Clear(device);
  for (const SubmapRef& submap : others) {
    if (batch.size() >= kSubmapsAtOnce) draw(batch);
    if (submap.finished) {
      ASSIGN_OR_RETURN(const OccupancyPtr space, submap.source->Load<OccupancyLayer>(device));
      if (!MayShow(*space, (map_T_camera.inverse() * submap.map_T_submap).cast<float>(),
                   raycaster.camera(), depth_m))
        continue;
    }
    ASSIGN_OR_RETURN(batch.emplace_back(), submap.Load(device));
  }
  if (!batch.empty()) draw(batch);
  return depth_m;
}

}  // namespace

absl::StatusOr<View> RenderView(gpu::Device& device, gpu::Raycaster& raycaster,
                                RenderList render_list, const Eigen::Isometry3d& map_T_camera,
                                const ViewOptions& options) {
  ASSIGN_OR_RETURN(const Image<float> depth_m,
                   Draw(device, raycaster, std::move(render_list), map_T_camera));
  std::vector<uint16_t> depth(depth_m.pixels.size());
  std::ranges::transform(depth_m.pixels, depth.begin(), [&options](float z) {
    const double units = z * options.depth_units_per_m + 0.5;
    return static_cast<uint16_t>(units > 0 && units < UINT16_MAX ? units : 0);
  });
  View view{raycaster.camera(),
            options.depth_units_per_m,
            {Encoding::kDepthPaletteZstd, depth_m.width, depth_m.height, CompressDepth(depth)}};
  if (options.color) view.color = EncodeJpeg(raycaster.DownloadColor(device));
  return view;
}

}  // namespace voxhub
