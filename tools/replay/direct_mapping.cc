#include "tools/replay/direct_mapping.h"

#include <utility>

#include "proto/codecs/depth_codec.h"
#include "proto/status/macros.h"
#include "server/frontend/local_mapper.h"
#include "server/service/map_registry.h"
#include "tools/recording/nearest.h"

namespace voxhub {
namespace {

gpu::Camera CameraOf(const client::Camera& c) {
  return {c.width,
          c.height,
          static_cast<float>(c.fx),
          static_cast<float>(c.fy),
          static_cast<float>(c.cx),
          static_cast<float>(c.cy)};
}

gpu::Lens LensOf(const client::Lens& lens) {
  return gpu::Lens::Of(static_cast<int>(lens.model), lens.coefficients);
}

}  // namespace

Sensors SensorsOf(const Recording& recording) {
  const client::Sensors& s = recording.sensors;
  Sensors sensors{CameraOf(s.camera), s.depth_units_per_m, s.base_T_camera, s.camera_T_imu,
                  static_cast<gpu::CameraKind>(s.kind)};
  sensors.noise = s.noise ? gpu::DepthNoise{static_cast<float>(s.noise->floor_m),
                                            static_cast<float>(s.noise->growth_per_m)}
                          : gpu::UsualNoise(sensors.kind);
  sensors.lens = LensOf(s.lens);
  if (s.color)
    sensors.color = {CameraOf(s.color->camera), LensOf(s.color->lens), s.color->camera_T_color};
  if (!s.body_mask.empty()) sensors.body_mask = std::make_shared<std::vector<uint8_t>>(s.body_mask);
  return sensors;
}

absl::StatusOr<Frame> FrameAsReceived(const Recording& recording, size_t index) {
  const auto& [depth_file, color_file, scans] = recording.frames[index];
  ASSIGN_OR_RETURN(const Image<uint16_t> depth, recording.LoadDepth(depth_file));
  Frame frame{.number = index + 1,
              .stamp_ns = depth_file.stamp_ns,
              .depth = {Encoding::kDepthPaletteZstd, depth.width, depth.height,
                        CompressDepth(depth.pixels)}};
  if (color_file) {
    const client::Camera& camera = recording.sensors.color_camera();
    frame.color_stamp_ns = recording.ColorStamp(recording.frames[index]);
    frame.color = {Encoding::kColorJpeg, camera.width, camera.height};
    ASSIGN_OR_RETURN(frame.color.data, recording.LoadJpeg(*color_file));
  }
  return frame;
}

absl::StatusOr<std::vector<FramePose>> MapDirectly(
    const Recording& recording, double voxel_size_m, const gpu::DeviceFactory& make_device,
    const std::filesystem::path& folder, const std::function<void(const FramePose&)>& on_frame) {
  ASSIGN_OR_RETURN(const auto library, MapRegistry::InFolder(folder, {make_device}));
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, library->AcquireOrCreate("map", voxel_size_m));
  ASSIGN_OR_RETURN(const std::shared_ptr<BackendThread> backend, BackendThread::Open(map));
  ASSIGN_OR_RETURN(const TrajectoryId trajectory,
                   map->AddTrajectory(recording.name, SensorsOf(recording)));
  LocalMapper mapper(backend, trajectory);
  std::vector<FramePose> poses;
  size_t odometry_sent = 0;
  size_t imu_sent = 0;
  for (size_t i = 0; i < recording.frames.size(); ++i) {
    ASSIGN_OR_RETURN(Frame frame, FrameAsReceived(recording, i));
    for (const auto& [stamp_ns, pose] :
         SamplesUntil(recording.odom_T_base, frame.stamp_ns, odometry_sent)) {
      mapper.front_end().AddSample(OdometrySample{stamp_ns, pose});
    }
    for (const auto& [stamp_ns, rate, force] :
         SamplesUntil(recording.imu, frame.stamp_ns, imu_sent)) {
      mapper.front_end().AddSample(ImuSample{stamp_ns, rate, force});
    }
    ASSIGN_OR_RETURN(poses.emplace_back(), mapper.AddFrame(std::move(frame)));
    if (on_frame) on_frame(poses.back());
  }
  RETURN_IF_ERROR(mapper.Finish());
  return poses;
}

}  // namespace voxhub
